"""Whether a stationary point is a minimum, along the directions that its active rows leave."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ipresolve.nlp.derivatives import Hessian
from ipresolve.numerics.factors import Solver, Splitter, erratic, splitter
from ipresolve.problem.graph import Floats
from ipresolve.solving.judge.reading import Reading

_ACTIVE = 1e-6  # a relative gap
_DIRECTIONS = 30  # Lanczos's method finds a clearly negative curvature in far fewer
# Beside the objective's magnitude: a slope at a stationary point, and a curvature that is none.
_FLAT, _LEVEL = 1e-6, 1e-7
_ROUNDING = 1e-13  # of a curvature, beside the largest
_STRIDE = 0.1  # relative to the variables


class Tangents:
    """`sign` is -1 if the objective is maximised."""

    def __init__(self, reading: Reading, sign: float, sizes: Floats | None = None) -> None:
        self._reading, self._sign, rows = reading, sign, reading.problem.rows
        sizes = reading.sizes if sizes is None else sizes
        gaps = np.minimum(reading.bodies - rows["lower"], rows["upper"] - reading.bodies)
        targets = np.where(
            gaps <= _ACTIVE * np.maximum(rows["scale"], reading.terms), reading.bodies, np.nan
        )
        room = np.minimum(reading.point - reading.bounds[0], reading.bounds[1] - reading.point)
        is_loose = reading.is_free & (room > _ACTIVE * np.maximum(sizes, 1))
        self.active = active = reading.as_equations(targets, is_loose, sizes)
        active.budget.deadline, active.floor = np.inf, 1.0
        self._linear, own = active.at(active.start), reading.derivatives
        gradient = np.bincount(own.columns, reading.slopes * (own.rows == len(rows)), len(room))
        self.scales = self._linear.scales
        self._slopes = sign * gradient[is_loose] * self.scales
        self._split = splitter(active, self._linear.entries) if is_loose.any() else None
        self.multipliers = np.zeros(len(rows))
        """Those that fit best, by row. The gradient is the rows' times these."""
        if self._split is not None:
            self.multipliers[active.chosen] = self._split(self._slopes)[1] / self._linear.norms

    @cached_property
    def magnitude(self) -> float:
        """Of the objective, beside which a curvature counts as none."""
        bends = abs(self._bent(erratic(len(self.scales))))
        usual = np.median(bends[bends > 0]) if (bends > 0).any() else 0
        return max(abs(self._reading.goal), abs(self._slopes).max(initial=0), usual) or 1.0

    def descent(self) -> Floats | None:
        """A start on the way down, if the point is a saddle or a maximum."""
        if (split := self._split) is None:
            return None
        basis, images = _krylov_space(self._bent, lambda vector: split(vector)[0], len(self.scales))
        if len(basis) == 0 or not np.isfinite(images).all():
            return None
        curvatures, directions = np.linalg.eigh(basis @ images.T)
        if curvatures[0] >= -max(_ROUNDING * curvatures[-1], _LEVEL * abs(self._slopes).max()):
            return None
        direction = directions[:, 0] @ basis
        step = _STRIDE * self.scales * direction / direction[abs(direction).argmax()]
        start = self.active.start
        ends = (self.active.moved(start, own) for own in (step, -step))
        return self.active.whole(max(ends, key=lambda end: abs((end - start) / self.scales).max()))

    def onto_the_flat(self) -> Solver | None:
        """A projection onto the tangents that have no curvature, if the point is stationary."""
        if self._split is None or abs(self._split(self._slopes)[0]).max() > _FLAT * self.magnitude:
            return None
        stiff = self._stiff
        return stiff and (lambda vector: stiff(vector)[0])

    def is_curved(self) -> bool:
        """Whether the point is stationary, and no tangent is flat."""
        if len(self.scales) == 0:
            return True
        project, trial = self.onto_the_flat(), erratic(len(self.scales))
        return project is not None and bool(abs(project(project(trial))).max() < _FLAT)

    def step_to_the_optimum(self) -> Floats:
        """Newton's, by variable. It is zero if there is no telling."""
        step = np.zeros(len(self._reading.point))
        if self._split is not None and self._stiff is not None:
            own = self._stiff(-self._split(self._slopes)[0])[0] / (_LEVEL * self.magnitude)
            step[self.active.unknowns] = own * self.scales
        return step

    @cached_property
    def _hessian(self) -> Hessian:
        weights = np.append(-self.multipliers, self._sign)
        return self._reading.derivatives.hessian(self._reading.values, weights)

    @cached_property
    def _stiff(self) -> Splitter | None:
        if not self._hessian.is_sparse:
            return None
        own, scales = self.active.unknowns, self.scales
        stiffness = self._hessian.matrix()[own][:, own].tocoo()
        stiffness.data *= scales[stiffness.row] * scales[stiffness.col] / (_LEVEL * self.magnitude)
        return splitter(self.active, self._linear.entries, stiffness)

    def _bent(self, direction: Floats) -> Floats:
        padded, own = np.zeros(len(self._reading.point)), self.active.unknowns
        padded[own] = direction * self.scales
        return self._hessian.times(padded)[own] * self.scales


def _krylov_space(
    bent: Callable[[Floats], Floats], projected: Callable[[Floats], Floats], width: int
) -> tuple[Floats, Floats]:
    """An orthonormal basis of tangents, and their images."""
    basis, images, vector = np.zeros((0, width)), [], erratic(width)
    for _ in range(min(width, _DIRECTIONS)):
        length = np.linalg.norm(vector)
        for _ in range(2):  # Once leaves the rounding errors of what it removes.
            vector = projected(vector - (basis @ vector) @ basis)
        if not np.linalg.norm(vector) > 1e-8 * length:
            break
        basis = np.vstack([basis, vector / np.linalg.norm(vector)])
        images.append(vector := bent(basis[-1]))
    return basis, np.array(images)
