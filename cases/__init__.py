"""Models and benchmarks, which `python -m cases` runs. Nothing here is public."""
