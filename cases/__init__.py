"""Models and benchmarks. Each file here is a command, such as `python -m cases.demo`."""
