"""Pyomo's models in, and reduced models out."""
