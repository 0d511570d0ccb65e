"""Equations in bounded unknowns: the solvers' interface, and its form for any rows of a problem."""

from abc import ABC, abstractmethod
from copy import copy
from typing import NamedTuple

import numpy as np
from typing_extensions import Self

from ipresolve.numerics.dense import SCALE_FLOOR
from ipresolve.numerics.linearise import ROUNDING
from ipresolve.problem.graph import Floats, Indices
from ipresolve.runtime.budget import Budget, OutOfTime

_HUGE_ENTRY = 1e6  # in place of an infinite derivative, in a row of length 1


class Linear(NamedTuple):
    """In this linearisation, columns are scaled by the unknowns' sizes and rows to length 1."""

    residuals: Floats  # scaled
    entries: Floats
    scales: Floats
    norms: Floats
    terms: Floats  # unscaled
    is_root: bool

    @property
    def miss(self) -> float:
        """Return the norm of the scaled residuals."""
        return float(np.linalg.norm(self.residuals))


class Equations(ABC):
    rows: Indices  # by entry of the Jacobian
    columns: Indices
    shape: tuple[int, int]
    lower: Floats
    upper: Floats
    budget: Budget
    is_linear = False
    floor = SCALE_FLOOR  # an unknown is scaled by its value, or by this share of its typical size

    @abstractmethod
    def _residuals(self, point: Floats) -> Floats: ...

    @abstractmethod
    def linearised(self, floor: float | None = None) -> Linear:
        """Linearise at the point of the last call of `residuals`."""

    def residuals(self, point: Floats) -> Floats:
        """Evaluate the residuals at this point. Raises OutOfTime."""
        if self.budget.exhausted:
            raise OutOfTime
        return self._residuals(point)

    def at(self, point: Floats, floor: float | None = None) -> Linear:
        self.residuals(point)
        return self.linearised(floor)

    def within(self, lower: Floats, upper: Floats) -> Self:
        """Return a copy with other bounds, which only the solvers written in Python respect."""
        other = copy(self)
        other.lower, other.upper = lower, upper
        return other

    def moved(self, point: Floats, step: Floats, gap: float = 0.1) -> Floats:
        """Step by the fraction-to-the-boundary rule, with `gap` clipped to between 1e-6 and 0.1."""
        share = 1 - min(0.1, max(1e-6, gap))
        return point + np.clip(step, share * (self.lower - point), share * (self.upper - point))

    def _scaled(
        self, residuals: Floats, jacobian: Floats, scales: Floats, norms: Floats, terms: Floats
    ) -> Linear:
        is_root = bool((abs(residuals) <= ROUNDING * terms).all() and np.isfinite(terms).all())
        entries = jacobian * scales[self.columns] / norms[self.rows]
        if not np.isfinite(entries).all():
            entries = np.nan_to_num(entries, copy=False, posinf=_HUGE_ENTRY, neginf=-_HUGE_ENTRY)
        return Linear(residuals / norms, entries, scales, norms, terms, is_root)
