"""HiGHS, for a packing problem in binary variables that gains rows between solves."""

import math
import threading
from typing import Any, NamedTuple

import numpy as np

from ipresolve.runtime.arrays import Floats, Indices, Mask
from ipresolve.runtime.budget import Budget

_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "presolve": "off",
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 0.9,
}
# The objective is whole, so its bound is rounded down, but not on the strength of rounding errors.
_TOLERANCE = 1e-3
_GRACE_SECONDS = 0.05


class MilpResult(NamedTuple):
    values: Floats | None
    most: float  # A proven bound on the sum, or infinity.


class Packing:
    """Maximise the sum of all variables, under limits on the sums of some."""

    def __init__(self, size: int) -> None:
        import highspy

        self._highspy: Any = highspy
        self._highs = self._highspy.Highs()
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        self._all = np.arange(size, dtype=np.int32)
        self._highs.addVars(size, np.zeros(size), np.ones(size))
        self._highs.changeColsCost(size, self._all, -np.ones(size))
        self._highs.changeColsIntegrality(size, self._all, np.ones(size, np.uint8))
        self._highs.HandleUserInterrupt = True

    def limit(self, start: Indices, variables: Indices, limits: Indices) -> None:
        """Add rows, given as a pattern's are."""
        sides = np.full(len(limits), -np.inf), limits.astype(float)
        entries = start[:-1].astype(np.int32), variables.astype(np.int32), np.ones(len(variables))
        self._highs.addRows(len(limits), *sides, len(variables), *entries)

    def relax(self, budget: Budget) -> MilpResult:
        """Solve with fractions allowed."""
        self._highs.setOptionValue("solve_relaxation", True)
        # The limit of a linear program counts the time of all earlier solves too.
        if not self._run(budget, self._highs.getRunTime()):
            return MilpResult(None, math.inf)
        if self._highs.getModelStatus() != self._highspy.HighsModelStatus.kOptimal:
            return MilpResult(None, math.inf)
        return MilpResult(self._values(), _whole(self._highs.getInfo().objective_function_value))

    def solve(self, start: Mask, budget: Budget) -> MilpResult:
        self._highs.setOptionValue("solve_relaxation", False)
        self._highs.setSolution(len(start), self._all, start.astype(float))
        statuses = self._highspy.HighsModelStatus
        sound = statuses.kOptimal, statuses.kTimeLimit
        if not self._run(budget, 0.0) or self._highs.getModelStatus() not in sound:
            return MilpResult(None, math.inf)
        values = self._values() if self._highs.getSolution().value_valid else None
        most = _whole(self._highs.getInfo().mip_dual_bound)
        # A solve that was cut before it began may report no true bound.
        return MilpResult(values, most if most >= start.sum() else math.inf)

    def _values(self) -> Floats:
        return np.array(self._highs.getSolution().col_value)

    def _run(self, budget: Budget, seconds_before: float) -> bool:
        """Whether HiGHS came back in time. If not, it is told to stop and must not be used again.

        HiGHS fixes its number of workers once for each calling thread. So a thread of our own
        leaves other users their choice, and leaves this one free to notice Ctrl-C.
        """
        self._highs.setOptionValue("time_limit", seconds_before + budget.seconds)
        worker = threading.Thread(target=self._highs.run)
        worker.start()
        try:
            while worker.is_alive() and not budget.exhausted:
                worker.join(min(budget.seconds, _GRACE_SECONDS))
            worker.join(_GRACE_SECONDS)
        except BaseException:
            self._highs.cancelSolve()
            raise
        if worker.is_alive():
            self._highs.cancelSolve()
            return False
        return True


def _whole(objective: float) -> float:
    return math.floor(_TOLERANCE - objective) if math.isfinite(objective) else math.inf
