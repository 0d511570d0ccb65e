"""The public functions, which take Pyomo models, and the objects that they return."""
