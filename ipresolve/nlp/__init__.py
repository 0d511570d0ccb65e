"""A problem as functions of its variables and parameters: values, derivatives and sizes."""
