"""From a point of the reduced problem back to the original."""
