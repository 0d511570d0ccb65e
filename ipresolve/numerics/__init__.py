"""Newton's method and its kin, on the blocks of a square system of equations."""
