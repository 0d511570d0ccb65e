"""What the equations and the objective leave open at a point, and which equations say the same."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from ipresolve.nlp.tolerances import Tolerances
from ipresolve.numerics.active_set import strongly_active_sides
from ipresolve.numerics.active_system import ActiveSystem
from ipresolve.numerics.line_search import LineSearch
from ipresolve.numerics.newton import newton
from ipresolve.numerics.rank import LeastNorm
from ipresolve.numerics.sqp import SqpState
from ipresolve.problem.graph import Floats, Indices, indices
from ipresolve.solving.judge.optimality import Freedom
from ipresolve.structure.matching import overdetermined, underdetermined
from ipresolve.structure.pattern import Pattern

_NULL_STEP = 1e-3  # along a null vector, in the sizes of the variables
_PROJECTION_STEPS = 8  # back onto the equations


class Deficiency(NamedTuple):
    """A null space: its variables or rows, the weightiest first."""

    members: Indices = indices(0)
    dimension: int = 0
    vectors: Floats | None = None  # unscaled, and by variable or row; None if only structure tells


class Rank:
    """The null spaces at a point. `search` has led there, if that is an objective's optimum."""

    def __init__(self, freedom: Freedom, search: SqpState | None = None) -> None:
        self.freedom, self._search, self.evaluation = freedom, search, freedom.evaluation

    @cached_property
    def undetermined(self) -> Deficiency:
        """The undetermined variables. With an objective, only those along which that is flat."""
        freedom = self.freedom
        if freedom.objective_has_choice:
            is_flat = self._search is not None and not self._search.is_strict
            return _flat_directions(self._search) if self._search and is_flat else Deficiency()
        equations = freedom.equations
        if freedom.solve is not None or equations.shape[1] == 0:
            return Deficiency()
        part = underdetermined(self._pattern)
        surplus = len(part.columns) - len(part.rows)
        found = self.of_variables()
        if found.vectors is None or not (surplus or self._stays_solved(found.vectors)):
            return Deficiency(equations.unknowns[part.columns], surplus)
        return found._replace(dimension=max(found.dimension, surplus))

    @cached_property
    def redundant(self) -> Deficiency:
        """The redundant equations, not those dependent only at this point, as at a double root."""
        equations = self.freedom.equations
        if self.freedom.solve is not None or equations.shape[0] == 0:
            return Deficiency()
        part = overdetermined(self._pattern)
        surplus = len(part.rows) - len(part.columns)
        is_singular = equations.shape[0] >= equations.shape[1] and self.undetermined.dimension > 0
        if not (surplus or is_singular) or (found := self.of_rows()).vectors is None:
            return Deficiency(equations.chosen[part.rows], surplus)
        return found._replace(dimension=max(found.dimension, surplus))

    def of_variables(self) -> Deficiency:
        """Return the Jacobian's right null space, at this very point."""
        freedom, count = self.freedom, len(self.evaluation.point)
        if (inverse := freedom.pseudoinverse) is None:
            return Deficiency()
        basis = inverse.null_space(inverse.is_variable)
        return _deficiency(basis, freedom.equations.unknowns, freedom.linear.scales, count)

    def of_rows(self) -> Deficiency:
        """Return the Jacobian's left null space, at this very point."""
        freedom, count = self.freedom, len(self.evaluation.bodies)
        if (inverse := freedom.pseudoinverse) is None:
            return Deficiency()
        basis = inverse.null_space(~inverse.is_variable)
        return _deficiency(basis, freedom.equations.chosen, 1 / freedom.linear.norms, count)

    @cached_property
    def _pattern(self) -> Pattern:
        equations = self.freedom.equations
        (height, width), rows = equations.shape, equations.rows
        start = np.searchsorted(rows, np.arange(height + 1)).astype(np.int32)
        return Pattern(start, equations.columns, np.zeros(len(rows), bool), width)

    def _stays_solved(self, vectors: Floats) -> bool:
        """Return whether roots lie along the vectors: a continuum, not a lone singular root."""
        equations, scales = self.freedom.equations, self.freedom.linear.scales
        direction = vectors.sum(axis=0)[equations.unknowns]
        for stride in (_NULL_STEP, -_NULL_STEP):
            step = stride * direction / abs(direction / scales).max()
            start = equations.moved(equations.start, step)
            point, is_root, _ = newton(equations, start, _PROJECTION_STEPS, factorise=LeastNorm())
            if is_root and abs((point - equations.start) / scales).max() > _NULL_STEP / 2:
                return True
        return False


def _flat_directions(search: SqpState) -> Deficiency:
    """Return the null space of the optimality conditions, if the objective is level along it."""
    system, end = search.system, search.end
    sides = strongly_active_sides(system, search.scaled_duals, search.sides)
    unknowns = system.layout.free[sides[: system.width] == 0]
    rows = np.flatnonzero(sides[system.width :])
    weights = np.append(-search.multipliers[0], system.sign)
    active, found = ActiveSystem(end, unknowns, rows, weights), Deficiency()
    for is_second_look in (False, True):
        # A value on its way to zero has a size so small that any curvature may vanish beside it.
        sizes = end.scale.largest if is_second_look else end.scale.variables
        scales, inverse = active.scaled_inverse(sizes, end.scale.objective)
        basis = inverse.null_space(inverse.is_variable)
        if is_second_look and len(basis) >= found.dimension:
            break
        found = _deficiency(basis, unknowns, scales[: active.width], len(sizes), sizes)
        if found.vectors is None:
            return found
    assert found.vectors is not None
    step = np.append(found.vectors.sum(axis=0)[system.layout.free], 0 * end.bodies) / system.sizes
    system.factorize(sides, 1.0)
    line = LineSearch(system, search.scaled_duals, sides)
    is_level = any(line.stays_level(sign * _NULL_STEP * step / abs(step).max()) for sign in (1, -1))
    return found if is_level else Deficiency()


def _deficiency(
    basis: Floats, labels: Indices, factors: Floats, count: int, sizes: Floats | None = None
) -> Deficiency:
    """Describe a basis, which `factors` take to the model's units. `sizes` weigh its members."""
    if len(basis) == 0:
        return Deficiency()
    weights = norm(basis, axis=0) * (1 if sizes is None else factors / sizes[labels])
    weights, vectors = weights / weights.max(), np.zeros((len(basis), count))
    vectors[:, labels] = basis * factors * (weights > Tolerances.involvement**2)
    order = np.argsort(-weights.round(6), kind="stable")
    count_involved = (weights > Tolerances.involvement).sum()
    return Deficiency(labels[order[:count_involved]], len(basis), vectors)
