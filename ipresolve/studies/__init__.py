"""Work around a solve, on arrays."""
