"""How far one specification must move before a conflict's proof gives way.

The specification is widened into a range, not moved, so every value short of the answer is refuted.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ipresolve.presolve.attempts import exact_contradiction
from ipresolve.presolve.options import Options
from ipresolve.presolve.stats import Stats
from ipresolve.presolve.tighten.bounds import tighten_bounds
from ipresolve.problem.prepare import prepare
from ipresolve.problem.problem import Contradiction, Problem
from ipresolve.runtime.budget import time_left

_NEAREST, _FARTHEST, _PRECISION = 1e-9, 1e9, 2e-5
# The work is limited in nodes. Setting up a trial costs as much as this many.
_WORK, _PROPAGATING, _PRESOLVING = 2e6, 1000, 8000
_STRONG_WORK_A_NODE = 20


class Leeway:
    def __init__(self, raw: Problem, options: Options) -> None:
        variables = raw.variables.copy()
        fixed = variables["fixed"]
        variables["lower"][fixed] = variables["upper"][fixed] = variables["start"][fixed]
        variables["fixed"] = False
        self.problem, self.options = prepare(replace(raw, variables=variables)), options
        self.propagation_suffices = self._is_refuted_by_propagation(self.problem.copy())
        self.work_left = _WORK

    def of_variable(self, variable: int, direction: int) -> float | None:
        """The nearest bound in this direction that isn't refuted: infinite if none, or None."""
        side = "upper" if direction > 0 else "lower"

        def widen(problem: Problem, value: float) -> None:
            problem.variables[side][variable] = problem.variables[f"proven_{side}"][variable] = (
                value
            )

        return self._search(float(self.problem.variables[side][variable]), direction, widen)

    def of_row(self, row: int, direction: int, slope: float, offset: float) -> float | None:
        """The same for the variable x in a row on `slope * x + offset`."""
        side = "upper" if direction * slope > 0 else "lower"

        def widen(problem: Problem, value: float) -> None:
            problem.rows[side][row] = slope * value + offset

        return self._search(
            (float(self.problem.rows[side][row]) - offset) / slope, direction, widen
        )

    def _search(
        self, value: float, direction: int, widen: Callable[[Problem, float], None]
    ) -> float | None:
        def is_refuted(distance: float) -> bool:
            problem = self.problem.copy()
            widen(problem, value + direction * distance)
            return self._is_refuted(problem)

        if self.work_left <= 0 or time_left().exhausted:
            return None
        near, far = _NEAREST * max(abs(value), 1e-6), _FARTHEST * max(abs(value), 1)
        if not math.isfinite(far) or is_refuted(far):
            return direction * math.inf
        if not is_refuted(near):
            return None if time_left().exhausted else value
        while far > near * (1 + _PRECISION):
            middle = math.sqrt(near) * math.sqrt(far)
            near, far = (middle, far) if is_refuted(middle) else (near, middle)
            if time_left().exhausted:
                return None
        return _roundest(*sorted((value + direction * near, value + direction * far)))

    def _is_refuted(self, problem: Problem) -> bool:
        setup = _PROPAGATING if self.propagation_suffices else _PRESOLVING
        self.work_left -= setup + len(problem.graph.nodes)
        if self.propagation_suffices:
            return self._is_refuted_by_propagation(problem)
        stats = Stats.of(problem)
        proof = exact_contradiction(problem, self.options, stats=stats)
        self.work_left -= stats.work / _STRONG_WORK_A_NODE
        if stats.interrupted:
            raise KeyboardInterrupt
        return proof is not None

    def _is_refuted_by_propagation(self, problem: Problem) -> bool:
        try:
            tighten_bounds(problem, self.options)
        except Contradiction:
            return True
        return False


def _roundest(lower: float, upper: float) -> float:
    if lower <= 0 <= upper:
        return 0.0
    candidates = (float(f"{(lower + upper) / 2:.{digits}g}") for digits in np.arange(1, 18))
    return next(number for number in candidates if lower <= number <= upper)
