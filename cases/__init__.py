"""The papers' models and the benchmarks. Run them from the checkout: `python -m cases.demo`."""
