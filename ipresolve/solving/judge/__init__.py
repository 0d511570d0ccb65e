"""The one judge of whether a point is a solution, for every entry point."""
