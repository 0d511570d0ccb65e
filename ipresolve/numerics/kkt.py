"""The Karush-Kuhn-Tucker conditions at one point, in its scale, for any set of active sides.

Vectors run over the free variables and then the rows. Each of these has a lower and an upper side,
and is active at one of them (-1 or 1) or at neither (0). The objective is minimised, so that its
gradient is the sum of the sides' gradients times their multipliers, positive at lower sides.
"""

from functools import cached_property

import numpy as np

from ipresolve.nlp.derivatives import Derivatives
from ipresolve.nlp.evaluation import Evaluation
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.numerics.saddle import SaddleMatrix
from ipresolve.problem.graph import NONE, Floats, Indices, Mask, indices
from ipresolve.problem.incidence import TooDense
from ipresolve.runtime.budget import OutOfTime, time_left

OUTWARD = np.array([[-1], [1]])  # by side
MIN_DAMPING = Tolerances.singularity / 10
# An active side is relaxed by this times its multiplier, so that sides may be linearly dependent.
_EQUATION_REGULARISATION, _INEQUALITY_REGULARISATION = 1e-13, 1e-10
# Each flat direction delays a pivot to one dense block, unless it is damped enough to be taken.
_MAX_FLAT_DIRECTIONS, _FLAT_DAMPING = 200, 1e-3
_MAX_DENSE_HESSIAN_WIDTH = 1000
_MAX_GAP = 1e6  # a gap beyond which a side is as good as absent


class KktLayout:
    """The pattern of the KKT matrix serves every point of problems that differ only in numbers."""

    def __init__(self, derivatives: Derivatives, is_free: Mask) -> None:
        """The roots of the derivatives are the rows, and then the objective."""
        self._columns, self.is_free = derivatives.columns, is_free
        self.free = np.flatnonzero(is_free)
        width, height, place = len(self.free), len(derivatives.roots) - 1, indices(len(is_free))
        place[self.free] = np.arange(width)
        self._is_dense, self.has_curvature = False, True
        """A large Hessian that is dense is left out, and then only first derivatives count."""
        try:
            pairs = place[np.array([derivatives.triangle.rows, derivatives.triangle.columns])]
        except TooDense:
            self._is_dense, self.has_curvature = True, width <= _MAX_DENSE_HESSIAN_WIDTH
            pairs = np.array(np.tril_indices(width if self.has_curvature else 0))
        rows, columns = derivatives.rows, place[derivatives.columns]
        self.of_hessian = np.flatnonzero((pairs != NONE).all(axis=0))
        self.of_jacobian = np.flatnonzero((columns != NONE) & (rows < height))
        self.of_gradient = np.flatnonzero((columns != NONE) & (rows == height))
        self.gradient_columns = columns[self.of_gradient]
        self.matrix = SaddleMatrix(
            np.append(pairs[0, self.of_hessian], width + rows[self.of_jacobian]),
            np.append(pairs[1, self.of_hessian], columns[self.of_jacobian]),
            width,
            width + height,
        )
        self.is_row = np.arange(width + height) >= width
        self.has_entries = ~self.is_row
        self.has_entries[self.matrix.rows] = True

    def hessian(self, evaluation: Evaluation, weights: Floats) -> Floats:
        """Return the Hessian's entries, for the sum of the roots times these weights."""
        derivatives, values = evaluation.derivatives, evaluation.values
        if not self._is_dense:
            return derivatives.triangle_entries(values, weights)[self.of_hessian]
        matrix = derivatives.hessian(values, weights).matrix()[self.free][:, self.free]
        return matrix.toarray()[np.tril_indices(len(self.free))]

    def suits(self, derivatives: Derivatives, is_free: Mask) -> bool:
        return derivatives.columns is self._columns and np.array_equal(is_free, self.is_free)


class KktSystem:
    """`sign` is -1 if the objective is maximised. Its factorisations raise OutOfTime."""

    def __init__(self, layout: KktLayout, evaluation: Evaluation, sign: float) -> None:
        self.layout, self.evaluation, self.sign = layout, evaluation, sign
        self.matrix, self.is_row, self.width = layout.matrix, layout.is_row, len(layout.free)
        rows, scale = evaluation.problem.rows, evaluation.scale
        self.sizes = np.append(scale.variables[layout.free], scale.rows)
        self.objective_size = scale.objective
        limits = np.hstack([evaluation.bounds[:, layout.free], [rows["lower"], rows["upper"]]])
        self._limits = np.where(layout.has_entries, limits, OUTWARD * np.inf)
        self.is_equation = self._limits[0] == self._limits[1]
        self.gaps = self.gaps_at(evaluation)
        """The gaps to the lower and to the upper sides are negative where those are violated."""
        self.gradient, self.jacobian = self._derivatives_at(evaluation)
        self.hessian = np.zeros(len(layout.of_hessian))
        is_steep = np.zeros(len(evaluation.point), bool)
        is_steep[evaluation.derivatives.columns[~np.isfinite(evaluation.raw_jacobian)]] = True
        self.is_frozen = np.append(is_steep[layout.free], np.zeros(len(evaluation.bodies), bool))
        """No step moves a variable with an infinite or undefined derivative."""
        self._entries, self.damping = self.entries, 0.0
        self._diagonal = self.stiffness = np.zeros(len(self.sizes))

    @property
    def entries(self) -> Floats:
        return np.append(self.hessian, self.jacobian)

    def use_curvature(self, multipliers: Floats) -> None:
        """Compute the Hessian of the Lagrangian with these multipliers."""
        layout, evaluation, matrix = self.layout, self.evaluation, self.matrix
        weights = np.append(-self.unscaled(multipliers)[self.width :], self.sign)
        hessian = layout.hessian(evaluation, weights)
        rows, columns = (part[: len(self.hessian)] for part in (matrix.rows, matrix.columns))
        hessian = hessian * self.sizes[rows] * self.sizes[columns]
        is_finite = np.isfinite(hessian)
        self.is_frozen[rows[~is_finite]] = self.is_frozen[columns[~is_finite]] = True
        self.hessian = np.where(is_finite, hessian / self.objective_size, 0)

    def unscaled(self, multipliers: Floats) -> Floats:
        """Convert scaled multipliers to the model's units."""
        return multipliers * self.objective_size / self.sizes

    def scaled(self, unscaled: Floats) -> Floats:
        return unscaled * self.sizes / self.objective_size

    def point_after(self, step: Floats, on_bounds: Indices | None = None) -> Floats:
        """Return the step's end: within bounds, and exactly on those active in `on_bounds`."""
        point, free, width = self.evaluation.point.copy(), self.layout.free, self.width
        lower, upper = self._limits[:, :width]
        values = np.clip(point[free] + step[:width] * self.sizes[:width], lower, upper)
        if on_bounds is not None:
            sides = on_bounds[:width] * ~self.is_frozen[:width]
            values = np.where(sides == 0, values, np.where(sides < 0, lower, upper))
        point[free] = values
        return point

    def gaps_at(self, evaluation: Evaluation) -> Floats:
        """Return the gaps at another point, in this point's scale."""
        bodies = np.append(evaluation.point[self.layout.free], evaluation.bodies)
        return OUTWARD * (self._limits - bodies) / self.sizes

    def changes(self, step: Floats) -> Floats:
        """Return the first-order changes of the variables and the rows in this step."""
        rows, columns = self._jacobian_places
        from_rows = np.bincount(rows, self.jacobian * step[columns], len(step))
        return np.where(self.is_row, from_rows, step)

    def residual(self, multipliers: Floats, other: Evaluation | None = None) -> Floats:
        """Return the gradient of the Lagrangian, here or at another point."""
        derivatives = (self.gradient, self.jacobian)
        gradient, jacobian = derivatives if other is None else self._derivatives_at(other)
        rows, columns = self._jacobian_places
        from_rows = np.bincount(columns, jacobian * multipliers[rows], len(multipliers))
        return gradient - from_rows - multipliers * ~self.is_row

    def column_sizes(self, is_active: Mask) -> Floats:
        """Size each variable's condition by its terms, so that a light objective term counts."""
        (rows, columns), count = self._jacobian_places, len(self.sizes)
        squares = np.bincount(columns, (self.jacobian * is_active[rows]) ** 2, count)
        sizes = abs(self.gradient) + squares + self.matrix.times(self._curvatures, np.ones(count))
        return np.where((sizes > 0) & ~self.is_row, sizes, 1.0)

    def factorize(
        self, sides: Indices, damping: float, penalties: Floats | None = None
    ) -> int | None:
        """Return along how many tangents the damped Hessian is not positive, or None on a failure.

        `penalties` are weights of quadratic penalties on the moves of sides that are not active.
        """
        stiffness = np.where(sides != 0, self._stiffness, 0 if penalties is None else penalties)
        columns = self.column_sizes(stiffness > 0)
        stiffness[: self.width] *= np.where(sides != 0, np.maximum(columns, 1), 1)[: self.width]
        has_curvature = self.matrix.times(self._curvatures, np.ones(len(sides))) > 0
        is_loose = (stiffness == 0) & ~self.is_row & ~has_curvature
        if is_loose.sum() - np.count_nonzero(stiffness[self.width :]) > _MAX_FLAT_DIRECTIONS:
            damping = max(damping, _FLAT_DAMPING)
        self.stiffness, self.damping = stiffness, damping
        return self._factorize(self.entries, damping * columns, stiffness)

    def solve(self, gradient: Floats, targets: Floats) -> tuple[Floats, Floats]:
        """Return the model's minimising step for this gradient, and the multipliers' change.

        Each side that the last factorisation holds is to change by its target.
        """
        is_held = self.stiffness > 0
        targets = np.where(is_held, targets, 0)
        wanted = np.where(self.is_row, targets, self.stiffness * targets - gradient)
        solution = self.matrix.solve(wanted * ~self.is_frozen)
        step = solution * ~self.is_row * ~self.is_frozen
        # A bound's multiplier is the remainder, as its penalty times its move has no digits.
        remainder = gradient + self.matrix.times(self._entries, solution) + self._diagonal * step
        return step, np.where(self.is_row, -solution, remainder) * is_held

    def estimate_multipliers(self) -> tuple[Floats, Floats] | None:
        """Fit multipliers by least squares, penalised by their gaps. Also return a step.

        These are the dual estimate and the descent direction of the affine scaling method.
        """
        gaps = self.gaps.min(axis=0).clip(Tolerances.activity**2, _MAX_GAP)
        self.stiffness = np.where(self.is_equation, self._stiffness, (gaps < _MAX_GAP) / gaps)
        entries = np.append(np.zeros(len(self.hessian)), self.jacobian)
        if self._factorize(entries, np.ones(len(gaps)), self.stiffness) is None:
            return None
        step, multipliers = self.solve(self.gradient, np.zeros(len(gaps)))
        return multipliers, step

    @property
    def _curvatures(self) -> Floats:
        return np.append(abs(self.hessian), np.zeros(len(self.jacobian)))

    @cached_property
    def _stiffness(self) -> Floats:
        return 1 / np.where(self.is_equation, _EQUATION_REGULARISATION, _INEQUALITY_REGULARISATION)

    @cached_property
    def _jacobian_places(self) -> tuple[Indices, Indices]:
        first = len(self.layout.of_hessian)
        return self.matrix.rows[first:], self.matrix.columns[first:]

    def _factorize(self, entries: Floats, damping: Floats, stiffness: Floats) -> int | None:
        if time_left().exhausted:
            raise OutOfTime
        is_left_out = np.where(self.is_row, stiffness == 0, self.is_frozen)
        matrix = self.matrix
        self._entries = entries * ~(is_left_out[matrix.rows] | is_left_out[matrix.columns])
        self._diagonal = damping * ~self.is_row
        row_diagonal = -1 / np.where(is_left_out, 1, stiffness)
        diagonal = np.where(self.is_row, row_diagonal, damping + stiffness)
        largest = np.maximum(self.column_sizes(stiffness > 0), abs(diagonal))
        return matrix.factorize(self._entries, diagonal, largest**-0.5)

    def _derivatives_at(self, evaluation: Evaluation) -> tuple[Floats, Floats]:
        layout, (rows, columns), entries = self.layout, self._jacobian_places, evaluation.jacobian
        count = len(self.sizes)
        gradient = np.bincount(layout.gradient_columns, entries[layout.of_gradient], count)
        jacobian = entries[layout.of_jacobian] * self.sizes[columns] / self.sizes[rows]
        return self.sign * gradient * self.sizes / self.objective_size, jacobian
