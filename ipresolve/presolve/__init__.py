"""The presolver: its loop, and a folder for each thing that the loop does."""
