"""Equations in bounded unknowns, as Newton's method and its kin see them."""

from abc import ABC, abstractmethod
from copy import copy
from typing import NamedTuple

import numpy as np
from typing_extensions import Self

from ipresolve.numerics.dense import FLOOR
from ipresolve.numerics.linearise import ROUNDING
from ipresolve.problem.graph import Floats, Indices
from ipresolve.runtime.budget import Budget, OutOfTime

_STEEP = 1e6  # in place of an infinite slope, in a row of length 1


class Linear(NamedTuple):
    """Columns are scaled by the unknowns' sizes, and then rows to length 1."""

    residuals: Floats  # scaled
    entries: Floats
    scales: Floats
    norms: Floats
    terms: Floats  # unscaled
    is_root: bool

    @property
    def miss(self) -> float:
        return float(np.linalg.norm(self.residuals))


class Equations(ABC):
    rows: Indices  # by entry of the Jacobian
    columns: Indices
    shape: tuple[int, int]
    lower: Floats
    upper: Floats
    budget: Budget
    is_linear = False
    floor = FLOOR  # an unknown is scaled by its value, or by this share of its typical size

    @abstractmethod
    def _residuals(self, point: Floats) -> Floats: ...

    @abstractmethod
    def linearised(self, floor: float | None = None) -> Linear:
        """At the point of the last `residuals`."""

    def residuals(self, point: Floats) -> Floats:
        """Raises OutOfTime."""
        if self.budget.exhausted:
            raise OutOfTime
        return self._residuals(point)

    def at(self, point: Floats, floor: float | None = None) -> Linear:
        self.residuals(point)
        return self.linearised(floor)

    def within(self, lower: Floats, upper: Floats) -> Self:
        """For the methods in Python."""
        twin = copy(self)
        twin.lower, twin.upper = lower, upper
        return twin

    def moved(self, point: Floats, step: Floats, gap: float = 0.1) -> Floats:
        """Each unknown leaves this share of its way to a bound: at most a tenth, and never none."""
        reach = 1 - min(0.1, max(1e-6, gap))
        return point + np.clip(step, reach * (self.lower - point), reach * (self.upper - point))

    def _scaled(
        self, residuals: Floats, slopes: Floats, scales: Floats, norms: Floats, terms: Floats
    ) -> Linear:
        is_root = bool((abs(residuals) <= ROUNDING * terms).all() and np.isfinite(terms).all())
        entries = slopes * scales[self.columns] / norms[self.rows]
        if not np.isfinite(entries).all():
            entries = np.nan_to_num(entries, copy=False, posinf=_STEEP, neginf=-_STEEP)
        return Linear(residuals / norms, entries, scales, norms, terms, is_root)
