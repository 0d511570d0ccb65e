"""Tearing, after Baharev, Schichl and Neumaier: the most pivots that can be put in sequence.

Marked entries are the feasible assignments. A solution is a mask of the torn columns, from which
propagation finds the order again. Transposing a pattern reverses its orders and keeps their length.
"""
