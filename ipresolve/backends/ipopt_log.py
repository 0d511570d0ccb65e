"""Reading the log of Ipopt or pounce."""

import math
import re

_NUMBER = r"\s*(-?\d\.\d+e[-+]\d+)"
# The iteration, an r in the restoration phase, the objective, the two infeasibilities, the barrier.
_ITERATION = re.compile(rf"\s*(\d+)(r?){_NUMBER * 3}\s+(-?\d+\.\d)")
_COUNT = re.compile(r"Number of Iterations\.*: *(\d+)")
_INFEASIBILITY_FALL, _OBJECTIVE_FALL = 0.1, 1e-6  # the shares that count as progress
_NEARLY_FEASIBLE = 1e-2  # an infeasibility at which the objective means something
# Ipopt then writes no .sol file.
TOO_FEW_DEGREES = re.compile(r"EXIT: Problem has too few degrees of|Not_Enough_Degrees_Of_Freedom")


def iterations_in(log: str) -> int:
    return sum(map(int, _COUNT.findall(log)))


def is_by_ipopt(log: str) -> bool:
    """Return whether this is the whole log of a run of Ipopt itself."""
    return "This is Ipopt" in log and _COUNT.search(log) is not None


class StallDetector:
    """Tells from the lines of a log that a run has made no progress in so many iterations."""

    def __init__(self, stall_iterations: int | None) -> None:
        self._limit, self._last_progress = stall_iterations, 0
        self._primal = self._dual = self._barrier = self._objective = math.inf
        self.iteration, self.has_stalled = 0, False

    def read(self, line: str) -> bool:
        """Take in a line, and return whether the run has stalled."""
        if (found := _ITERATION.match(line)) is None:
            return False
        self.iteration = int(found[1])
        if self._makes_progress(bool(found[2]), *map(float, found.groups()[2:])):
            self._last_progress = self.iteration
        self.has_stalled = self.iteration - self._last_progress >= (self._limit or math.inf)
        return self.has_stalled

    def _makes_progress(
        self, is_restoring: bool, objective: float, primal: float, dual: float, barrier: float
    ) -> bool:
        before = self._primal, self._dual, self._barrier, self._objective
        if primal < (1 - _INFEASIBILITY_FALL) * self._primal:
            self._primal = primal
        if not is_restoring:  # The restoration phase has its own problem.
            if dual < (1 - _INFEASIBILITY_FALL) * self._dual or barrier < self._barrier:
                self._dual, self._barrier = min(dual, self._dual), min(barrier, self._barrier)
            is_lower = objective + _OBJECTIVE_FALL * abs(objective) < self._objective
            if primal < _NEARLY_FEASIBLE and is_lower:
                self._objective = objective
        return before != (self._primal, self._dual, self._barrier, self._objective)
