"""Algorithms on sparse patterns. They know nothing of models."""
