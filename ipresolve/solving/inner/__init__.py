"""The solver that runs behind us: finding it, its options, and its files."""
