"""Models to try things on: those of the aggregation paper, flowsheets, and plain shapes."""
