"""Pyomo's side: a file for each entry point, and for what it returns."""
