"""Removing variables and rows, one reduction a file."""
