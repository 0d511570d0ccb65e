"""The measurements behind each figure in the manual."""
