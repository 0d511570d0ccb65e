"""One presolved problem for many values of its inputs, and solving it from a near solution."""
