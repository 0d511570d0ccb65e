"""The first-order optimality conditions as equations, for a guess of what is active.

The unknowns are the free variables, and then the rows' multipliers with their signs turned. Their
images are the Lagrangian's slopes in them: the forces on the variables, and the rows' bodies.
Either an unknown is pinned to a target, as by an active bound, or else its image is.
"""

import numpy as np

from ipresolve.nlp.derivatives import Derivatives
from ipresolve.nlp.symbolic import SIDES
from ipresolve.nlp.values import values_at
from ipresolve.numerics.equations import Equations, Linear
from ipresolve.numerics.symmetric import Saddle
from ipresolve.problem.graph import NONE, Floats, Mask, indices
from ipresolve.runtime.budget import time_left

OUTWARD = np.array([[-1], [1]])  # by side
_TOUCHED = 1e-4  # a scaled gap, as an interior-point solver leaves it at an active side


class Places:
    """Of the matrix. The roots of the derivatives are the rows, and then the objective."""

    def __init__(self, derivatives: Derivatives, is_free: Mask) -> None:
        """Raises TooDense."""
        self.is_free, self.free = is_free, np.flatnonzero(is_free)
        self.triangle = bends = derivatives.triangle
        width, height, place = len(self.free), len(derivatives.roots) - 1, indices(len(is_free))
        place[self.free] = np.arange(width)
        rows, columns = derivatives.rows, place[derivatives.columns]
        self.of_bends = np.flatnonzero(is_free[bends.rows] & is_free[bends.columns])
        self.of_slopes = np.flatnonzero((columns != NONE) & (rows < height))
        self.saddle = Saddle(
            np.append(place[bends.rows[self.of_bends]], width + rows[self.of_slopes]),
            np.append(place[bends.columns[self.of_bends]], columns[self.of_slopes]),
            width,
            width + height,
        )

    def suit(self, derivatives: Derivatives, is_free: Mask) -> bool:
        return derivatives.triangle is self.triangle and np.array_equal(is_free, self.is_free)


class Stationarity(Equations):
    """Of the objective times `sign`. Unlike other equations, it linearises without scaling."""

    def __init__(
        self,
        derivatives: Derivatives,
        places: Places,
        point: Floats,
        multipliers: Floats,
        sizes: Floats,
        sign: float,
    ) -> None:
        """The multipliers are in Ipopt's signs, and the typical sizes by variable."""
        self._own, self._places, self._point, self._sign = derivatives, places, point, sign
        self.saddle, free, problem = places.saddle, places.free, derivatives.problem
        self.rows, self.columns, self.shape = (
            self.saddle.rows,
            self.saddle.columns,
            self.saddle.shape,
        )
        self.width, self.budget = len(free), time_left()
        self.is_row = np.arange(self.shape[0]) >= self.width
        limits = [np.append(problem.variables[side][free], problem.rows[side]) for side in SIDES]
        is_constant = self.is_row & (np.bincount(self.rows, minlength=self.shape[0]) == 0)
        self.limits = np.where(is_constant, OUTWARD * np.inf, limits)
        self.lower, self.upper = np.where(self.is_row, OUTWARD * np.inf, self.limits)
        self._measure(np.append(point[free], -sign * multipliers))
        self._choose_scales(sizes)
        gaps = self.gaps(self.unknowns, self.images)
        self.sides = np.where(gaps.min(axis=0) > _TOUCHED * self.spans, 0, 2 * gaps.argmin(0) - 1)
        """By unknown: -1 if it is active at its lower side, 1 at its upper, and else 0."""

    @property
    def is_pinned(self) -> Mask:
        return (self.sides != 0) ^ self.is_row

    def whole(self, unknowns: Floats) -> Floats:
        point = self._point.copy()
        point[self._places.free] = unknowns[: self.width]
        return point

    def predicted(self, entries: Floats, step: Floats) -> tuple[Floats, Floats]:
        """The unknowns and their images after it, to first order."""
        return self.unknowns + step, self.images + self.saddle.times(entries, step)

    def gaps(self, unknowns: Floats, images: Floats) -> Floats:
        """To the lower sides, and to the upper."""
        return OUTWARD * (self.limits - np.where(self.is_row, images, unknowns))

    def forces(self, unknowns: Floats, images: Floats) -> Floats:
        """They are positive at a lower side."""
        return np.where(self.is_row, -unknowns, images) * (self.sides != 0)

    def all_forces(self) -> Floats:
        """Of the rows and then of all variables' bounds, at the point of the last `residuals`."""
        forces, of_bounds = self.forces(self.unknowns, self.images), np.zeros(len(self._point))
        of_bounds[self._places.free] = forces[: self.width]
        return np.append(forces[self.width :], of_bounds)

    def misses(self) -> Floats:
        """The residuals at that point, for what is active now."""
        targets = np.where(self.sides == 0, 0, np.where(self.sides < 0, *self.limits))
        return np.where(self.is_pinned, self.unknowns, self.images) - targets

    def linearised(self, floor: float | None = None) -> Linear:
        bends = self._own.triangle_entries(self._values, self._weights)[self._places.of_bends]
        entries = np.append(bends, self._slopes[self._places.of_slopes])
        norms = np.where(self.is_pinned, self.scales, self.magnitude / self.scales)
        return Linear(self.misses(), entries, self.scales, norms, norms, False)

    def _residuals(self, unknowns: Floats) -> Floats:
        self._measure(unknowns)
        return self.misses()

    def _measure(self, unknowns: Floats) -> None:
        own, self.unknowns = self._own, unknowns
        self._values = values_at(own.problem, self.whole(unknowns))
        self._slopes = own.entries(self._values)
        self._weights = np.append(unknowns[self.width :], self._sign)
        weights = self._weights[own.rows]
        shares = np.where(weights == 0, 0, weights * self._slopes)
        forces = np.bincount(own.columns, shares, len(self._point))
        self.images: Floats = np.append(forces[self._places.free], self._values[own.roots[:-1]])

    def _choose_scales(self, sizes: Floats) -> None:
        own, sizes = self._own, np.where(self._places.is_free, sizes, 0)
        reach, steepest = abs(self._slopes) * sizes[own.columns], np.zeros(len(own.roots))
        np.fmax.at(steepest, own.rows, np.where(reach < np.inf, reach, 0))
        bends = abs(own.triangle_entries(self._values, self._weights))
        bends *= sizes[own.triangle.rows] * sizes[own.triangle.columns]
        usual = np.median(bends[bends > 0]) if (bends > 0).any() else 0
        self.magnitude = max(steepest[-1], usual) or 1.0  # of the objective
        self.spans = np.append(sizes[self._places.free], np.where(steepest > 0, steepest, 1)[:-1])
        self.scales = np.where(self.is_row, self.magnitude / self.spans, self.spans)
