"""The verdict on a point: by its residuals, by its rounding, and by Newton's next step."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ipresolve.nlp.derivatives import Derivatives
from ipresolve.problem.graph import Floats, Indices, Records, as_indices
from ipresolve.problem.incidence import TooDense
from ipresolve.problem.problem import Problem
from ipresolve.runtime.budget import OutOfTime, with_grace
from ipresolve.solving.judge.accuracy import polished
from ipresolve.solving.judge.reading import Reading
from ipresolve.solving.judge.violations import Violation, relative_violation

# A move by which an optimum may no longer be one: of the objective, or of more than a trace.
_OF_THE_GOAL, _OF_A_VARIABLE, _TRACE = 1e-6, 1e-3, 1e-6


class Tolerance(NamedTuple):
    """Relative to the terms of a row."""

    wanted: float
    limit: float  # beyond which a point is refused
    error: float = 1e-6  # relative, in a variable, beyond which a point is polished

    @classmethod
    def exactly(cls, amount: float) -> "Tolerance":
        return cls(amount, amount)


class Verdict(NamedTuple):
    reading: Reading  # at the point, once it is polished
    violation: Violation
    holds: bool
    # Where the rows hold accurately, if that is too far for the point to be the optimum.
    better_start: Floats | None = None
    errors: Floats | None = None  # by variable, if the point is inaccurate and stays so

    @property
    def solution(self) -> Floats | None:
        return self.reading.point if self.holds else None


class Judge:
    """Of points of one prepared problem. Threads may share it."""

    def __init__(self, original: Problem, like: Derivatives | None = None) -> None:
        """`like` is an earlier judge's, and saves work if only numbers have changed since."""
        self.original, self._known = original, list[Derivatives]()
        if like and (twin := like.moved_to(original, self._roots)):
            self._known.append(twin)

    def with_bounds(self, variables: Records) -> "Judge":
        twin = Judge(replace(self.original, variables=variables))
        twin._known = self._known
        return twin

    def reading(self, point: Floats) -> Reading:
        return Reading(self.original, self.derivatives, point)

    def violation(self, point: Floats, harmless: float) -> Violation:
        with np.errstate(all="ignore"):
            return relative_violation(self.reading(point), harmless)

    def verdict(self, point: Floats, tolerance: Tolerance) -> Verdict:
        """A point that holds but can't be improved still holds."""
        with with_grace(), np.errstate(all="ignore"):
            verdict = _by_residuals(self.reading(point), tolerance)
            try:
                return self._improved(verdict, tolerance) if verdict.holds else verdict
            except (TooDense, OutOfTime):
                return verdict

    def _improved(self, verdict: Verdict, tolerance: Tolerance) -> Verdict:
        before, rows = verdict.reading, self.original.rows
        has_freedom = (rows["lower"] == rows["upper"]).sum() < before.is_free.sum()
        in_goal = before.derivatives.columns[before.derivatives.rows == len(rows)]
        has_choice = bool(has_freedom and before.is_free[in_goal].any())
        point, errors = polished(before, tolerance.error, has_choice)
        if point is None:
            return verdict._replace(errors=errors)
        after = _by_residuals(self.reading(point), tolerance)
        if not after.holds or after.violation.amount > max(
            verdict.violation.amount, tolerance.wanted
        ):
            return verdict
        is_far = has_choice and _is_far(before, after.reading)
        return (
            verdict._replace(better_start=point, errors=point - before.point) if is_far else after
        )

    def derivatives(self) -> Derivatives:
        """Of the rows, and then of the first objective."""
        if not self._known:
            self._known.append(Derivatives(self.original, self._roots))
        return self._known[0]

    @property
    def _roots(self) -> Indices:
        return as_indices(self.original.rows["node"], self.original.objectives[:1])


def _by_residuals(reading: Reading, tolerance: Tolerance) -> Verdict:
    violation = relative_violation(reading, tolerance.wanted)
    holds = violation.amount <= tolerance.limit and not np.isnan(reading.goal)
    return Verdict(reading, violation, holds)


def _is_far(before: Reading, after: Reading) -> bool:
    sizes = np.maximum(abs(before.point), abs(after.point))
    has_moved = (abs(after.point - before.point) > _OF_A_VARIABLE * sizes) & (sizes > _TRACE)
    return bool(has_moved.any()) or abs(after.goal - before.goal) > _OF_THE_GOAL * max(
        1, abs(before.goal)
    )
