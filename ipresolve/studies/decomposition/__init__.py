"""Solving a problem in parts: by overlapping subproblems, or by a Schur complement."""
