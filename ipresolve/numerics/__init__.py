"""Newton's method and related solvers, for systems of equations and for optimality conditions."""
