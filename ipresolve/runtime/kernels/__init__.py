"""Running the numerical code: compiled by Numba, or as plain Python until that is done."""
