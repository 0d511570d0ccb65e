"""Proving bounds."""
