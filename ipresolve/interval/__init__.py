"""Outward-rounded arithmetic, and the forward and backward rule of each operator."""
