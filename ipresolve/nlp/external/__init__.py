"""External functions, which are called as the AMPL Solver Library calls them."""
