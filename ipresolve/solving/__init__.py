"""Running a solver on the reduced problem, and judging its answer in the original."""
