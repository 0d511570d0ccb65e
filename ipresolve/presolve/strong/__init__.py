"""Proofs beyond one row at a time: the contractors of `tighten="strong"`."""
