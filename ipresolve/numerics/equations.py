"""Equations in bounded unknowns: the solvers' interface, and its form for any rows of a problem."""

from abc import ABC, abstractmethod
from copy import copy
from typing import NamedTuple

import numpy as np
from typing_extensions import Self

from ipresolve.nlp.derivatives import Derivatives
from ipresolve.nlp.evaluation import Evaluation
from ipresolve.nlp.values import term_sizes, values_at
from ipresolve.numerics.dense import SCALE_FLOOR
from ipresolve.numerics.linearise import ROOT_RESIDUAL, TERM_FLOOR
from ipresolve.problem.graph import NONE, Floats, Indices, Mask, indices
from ipresolve.runtime.budget import WORK_PER_ROW, Budget, OutOfTime, time_left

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
    def residual_norm(self) -> float:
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
        self.budget.spend(WORK_PER_ROW * self.shape[0])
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
        is_root = bool((abs(residuals) <= ROOT_RESIDUAL * terms).all() and np.isfinite(terms).all())
        entries = jacobian * scales[self.columns] / norms[self.rows]
        if not np.isfinite(entries).all():
            entries = np.nan_to_num(entries, copy=False, posinf=_HUGE_ENTRY, neginf=-_HUGE_ENTRY)
        return Linear(residuals / norms, entries, scales, norms, terms, is_root)


class Subsystem(Equations):
    """This treats any rows as equations in any variables. The others stay as in `point`."""

    scales_by_bound_gap = False  # whether a near bound slows an unknown
    weights: Floats | float = 1.0  # by unknown: a further factor on its scale

    def __init__(
        self,
        derivatives: Derivatives,
        targets: Floats,
        unknowns: Indices,
        point: Floats,
        bounds: Floats,
        sizes: Floats,
    ) -> None:
        """A root whose target is NaN is left out. Bounds and typical sizes are by variable."""
        self.derivatives, self.unknowns, self._point = derivatives, unknowns, point.copy()
        self.chosen = np.flatnonzero(~np.isnan(targets))
        self._roots, self._targets = derivatives.roots[self.chosen], targets[self.chosen]
        (self.lower, self.upper), self.sizes = bounds[:, unknowns], sizes[unknowns]
        rows, columns = indices(len(targets)), indices(len(point))
        rows[self.chosen], columns[unknowns] = np.arange(len(self.chosen)), np.arange(len(unknowns))
        rows, columns = rows[derivatives.rows], columns[derivatives.columns]
        self._entries = np.flatnonzero((rows != NONE) & (columns != NONE))
        self.rows, self.columns = rows[self._entries], columns[self._entries]
        self.shape, self.budget = (len(self.chosen), len(unknowns)), time_left()
        self.start, self.values = point[unknowns], np.zeros(0)

    @classmethod
    def around(cls, evaluation: Evaluation, targets: Floats, is_unknown: Mask) -> "Subsystem":
        """Build a subsystem of a problem's rows, in the scale of this point. Targets are by row."""
        derivatives, sizes = evaluation.derivatives, evaluation.scale.variables
        targets = np.append(targets, np.full(len(derivatives.roots) - len(targets), np.nan))
        unknowns = np.flatnonzero(is_unknown)
        return cls(derivatives, targets, unknowns, evaluation.point, evaluation.bounds, sizes)

    @property
    def is_linear_entry(self) -> Mask:
        return self.derivatives.is_linear[self._entries]

    def full_point(self, values: Floats) -> Floats:
        """Return every variable's value, given those of the unknowns."""
        point = self._point.copy()
        point[self.unknowns] = values
        return point

    def _residuals(self, point: Floats) -> Floats:
        self.values = values_at(self.derivatives.problem, self.full_point(point))
        return self.values[self._roots] - self._targets

    def linearised(self, floor: float | None = None) -> Linear:
        point, height = self.values[self.unknowns], self.shape[0]
        scales = np.maximum(abs(point), (floor or self.floor) * self.sizes)
        if self.scales_by_bound_gap:
            scales = np.minimum(point - self.lower, self.upper - point).clip(1e-3 * scales, scales)
        scales = scales * self.weights
        jacobian = self.derivatives.entries(self.values)[self._entries]
        finite = np.where(np.isfinite(jacobian), abs(jacobian), 0)
        graph = self.derivatives.problem.graph
        terms = abs(self._targets) + term_sizes(graph, self._roots, self.values)
        shares = finite * np.maximum(abs(point), TERM_FLOOR * self.sizes)[self.columns]
        norms = np.sqrt(np.bincount(self.rows, (finite * scales[self.columns]) ** 2, height))
        norms = np.where((0 < norms) & (norms < np.inf), norms, 1.0)
        residuals = self.values[self._roots] - self._targets
        terms += np.bincount(self.rows, shares, height)
        return self._scaled(residuals, jacobian, scales, norms, terms)
