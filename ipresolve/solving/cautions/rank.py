"""What the equations leave open at a point, and which of them say the same."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy
from numpy.linalg import norm

from ipresolve.numerics.factors import (
    Solver,
    Splitter,
    as_matrix,
    least_norm,
    narrow_inverse,
    splitter,
)
from ipresolve.numerics.newton import newton
from ipresolve.numerics.subsystem import Subsystem
from ipresolve.problem.graph import Floats, Indices, indices
from ipresolve.solving.judge.curvature import Tangents
from ipresolve.solving.judge.reading import Reading
from ipresolve.structure.determination import overdetermined, underdetermined
from ipresolve.structure.pattern import Pattern

MOST_COUNTED = 8  # dimensions of a null space
_ABSENT, _TRACE = 1e-12, 1e-7  # Such values may be noise, and then say nothing of their sizes.
_INVOLVED, _LEFT = 1e-4, 1e-3  # shares: of the largest in a null vector, and of a projected one
_STRIDE, _LEVEL = 1e-3, 1e-10  # along a null vector, and what the objective may change by there


class Deficiency(NamedTuple):
    """A null space of the Jacobian: its variables or rows, the weightiest first."""

    members: Indices = indices(0)
    dimension: int = 0
    vectors: Floats | None = None  # unscaled, and by variable or row; None if only structure tells


class Rank:
    def __init__(self, reading: Reading, sign: float = 1.0, with_goal: bool = True) -> None:
        """Without `with_goal`, an objective is trusted to settle all that is open."""
        self._with_goal = with_goal and bool(np.isfinite(reading.goal))
        self.reading, self._sign, rows = reading, sign, reading.problem.rows
        self._is_equation = rows["lower"] == rows["upper"]
        entries = reading.derivatives
        has_unknown = np.zeros(len(rows) + 1, bool)
        has_unknown[entries.rows[reading.is_free[entries.columns]]] = True
        self.idle = np.flatnonzero(self._is_equation & ~has_unknown[:-1])
        """Equations of fixed variables alone."""
        self.is_loose = reading.is_free.copy()
        """By variable: in no equation, like a limit that is not in use."""
        self.is_loose[entries.columns[np.append(self._is_equation, False)[entries.rows]]] = False
        self._is_posed, self._has_objective = self._is_equation & has_unknown[:-1], has_unknown[-1]
        self._is_known = bool(np.isfinite(reading.bodies[self._is_posed]).all())
        self._pose(_TRACE)
        is_trace = (abs(reading.point) >= _ABSENT) & (abs(reading.point) < _TRACE)
        if self.solve is None and is_trace.any():
            self._pose(_ABSENT)

    def _pose(self, least: float) -> None:
        """So that they hold at the point. A value below `least` counts as of size 1."""
        reading = self.reading
        self._sizes = np.where(abs(reading.point) >= least, reading.sizes, 1.0)
        targets = np.where(self._is_posed, np.nan_to_num(reading.bodies), np.nan)
        is_unknown = reading.is_free & (self._has_objective | ~self.is_loose)
        self.equations = own = reading.as_equations(targets, is_unknown, self._sizes)
        own.floor = 1.0
        self.linear = own.at(own.start)
        self._is_square = self._is_known and own.shape[0] == own.shape[1] > 0
        self.solve = narrow_inverse(own, self.linear.entries) if self._is_square else None
        """Only if the equations are square and regular."""

    @cached_property
    def has_goal(self) -> bool:
        """Ipopt ignores the objective of a model that is square by count, and so may we."""
        height, width = self.equations.shape
        if not self._has_objective or height < width:
            return bool(self._has_objective)
        return self.solve is None and self._with_goal and self._split is not None

    @cached_property
    def undetermined(self) -> Deficiency:
        """With an objective, only along directions in which that is flat."""
        own = self.equations
        if self.solve is not None or own.shape[1] == 0:
            return Deficiency()
        if self.has_goal:
            return self._flat() if self._is_known and self._with_goal else Deficiency()
        part = underdetermined(self._pattern)
        by_structure = Deficiency(own.unknowns[part.columns], len(part.columns) - len(part.rows))
        if self._split is None:
            return by_structure
        basis = _null_space(self._free_part, own.shape[1])
        if len(basis) == 0 or not (by_structure.dimension or self._stays_solved(own, basis)):
            return by_structure
        found = _deficiency(basis, own.unknowns, self.linear.scales, len(self.reading.point))
        return found._replace(dimension=max(found.dimension, by_structure.dimension))

    @cached_property
    def redundant(self) -> Deficiency:
        """Those that are dependent only at this point, as at a double root, are not."""
        own = self.equations
        if self.solve is not None or own.shape[0] == 0:
            return Deficiency()
        part = overdetermined(self._pattern)
        by_structure = Deficiency(own.chosen[part.rows], len(part.rows) - len(part.columns))
        is_singular = own.shape[0] >= own.shape[1] and self.undetermined.dimension > 0
        if not (by_structure.dimension or is_singular) or self._split is None:
            return by_structure
        basis = _null_space(self._unmet_part, own.shape[0])
        if len(basis) == 0:
            return by_structure
        found = _deficiency(basis, own.chosen, 1 / self.linear.norms, len(self._is_equation))
        return found._replace(dimension=max(found.dimension, by_structure.dimension))

    def dependences(self) -> tuple[Floats, Floats] | None:
        """The null vectors on the right and on the left, if it has both at this very point."""
        own, count = self.equations, len(self.reading.point)
        if self._split is None or 0 in own.shape:
            return None
        right, left = (
            _null_space(self._free_part, own.shape[1]),
            _null_space(self._unmet_part, own.shape[0]),
        )
        if len(right) == 0 or len(left) == 0:
            return None
        free = _deficiency(right, own.unknowns, self.linear.scales, count).vectors
        twice = _deficiency(left, own.chosen, 1 / self.linear.norms, len(self._is_equation)).vectors
        return None if free is None or twice is None else (free, twice)

    @cached_property
    def _pattern(self) -> Pattern:
        own = self.equations
        start = np.searchsorted(own.rows, np.arange(own.shape[0] + 1)).astype(np.int32)
        return Pattern(start, own.columns, np.zeros(len(own.rows), bool), own.shape[1])

    @cached_property
    def _split(self) -> Splitter | None:
        return splitter(self.equations, self.linear.entries) if self._is_known else None

    def _free_part(self, vector: Floats) -> Floats:
        return self._split(vector)[0] if self._split else vector

    def _unmet_part(self, vector: Floats) -> Floats:
        """What no step can bring about."""
        return vector - self._matrix @ self._fit(vector) if self._fit else 0 * vector

    @cached_property
    def _fit(self) -> Solver | None:
        return least_norm(self.equations, self.linear.entries)

    @cached_property
    def _matrix(self) -> "scipy.sparse.csc_array":
        return as_matrix(self.equations, self.linear.entries)

    def _flat(self) -> Deficiency:
        tangents = Tangents(self.reading, self._sign, self._sizes)
        if (project := tangents.onto_the_flat()) is None:
            return Deficiency()
        own, basis = tangents.active, _null_space(project, tangents.active.shape[1])
        if len(basis) == 0 or not self._stays_solved(own, basis, tangents.magnitude):
            return Deficiency()
        return _deficiency(basis, own.unknowns, tangents.scales, len(self.reading.point))

    def _stays_solved(self, own: Subsystem, basis: Floats, magnitude: float = np.inf) -> bool:
        """A little way off, which tells a continuum from a solution that is singular but alone."""
        scales, mix = own.at(own.start).scales, basis.sum(axis=0)
        for sign in (1, -1):
            start = own.moved(own.start, sign * _STRIDE * scales * mix / abs(mix).max())
            point, is_root, _ = newton(own, start, 8, factorise=least_norm)
            if is_root and abs((point - own.start) / scales).max() > _STRIDE / 2:
                goal = own.values[self.reading.problem.objectives[:1]].sum()
                return not abs(goal - self.reading.goal) > _LEVEL * magnitude
        return False


def _null_space(project: Solver, width: int) -> Floats:
    """An orthonormal basis of what a projection leaves, or of a random part of that."""
    basis, random = np.zeros((0, width)), np.random.default_rng(0)
    for _ in range(min(width, MOST_COUNTED)):
        vector = random.standard_normal(width)
        for _ in range(3):  # Each damps further what is only nearly null.
            vector = project(vector - (basis @ vector) @ basis)
            if not norm(vector) > _LEFT:
                return basis
        basis = np.vstack([basis, vector / norm(vector)])
    return basis


def _deficiency(basis: Floats, labels: Indices, factors: Floats, count: int) -> Deficiency:
    weights, vectors = norm(basis, axis=0), np.zeros((len(basis), count))
    is_involved = weights > _INVOLVED * weights.max()
    vectors[:, labels] = basis * factors * is_involved
    order = np.argsort(-weights.round(6), kind="stable")
    return Deficiency(labels[order[: is_involved.sum()]], len(basis), vectors)
