"""Each kind of inner solver behind one interface. Only this layer knows its options and log."""
