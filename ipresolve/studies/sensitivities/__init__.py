"""The derivatives of a solution by its inputs: fixed variables and parameters."""
