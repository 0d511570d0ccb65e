"""The problem as flat arrays: its expression graph, rewriting and evaluation."""
