"""Troubleshooting a model that doesn't solve: a solution, a proof or a suspicion, and repairs."""
