"""The optimality conditions with some gaps held at zero. Without an objective, just those gaps."""

import numpy as np
import scipy

from ipresolve.nlp.derivatives import Hessian
from ipresolve.nlp.rounding import rounding_at
from ipresolve.nlp.values import values_at
from ipresolve.numerics.equations import Equations, Linear
from ipresolve.problem.graph import Floats, Mask
from ipresolve.runtime.budget import time_left
from ipresolve.studies.sensitivities.conditions import Conditions

_OF_CURVATURE = 1e-3  # its weight, which keeps the pivots in the rows
_PASSES = 3


def sizes_at(conditions: Conditions, point: Floats, least: Floats | float) -> Floats:
    """By variable. A value below `least` counts as a zero, which says nothing of its size."""
    reading = conditions.judge.reading(point)
    return np.where(abs(point) > least, np.maximum(abs(point), reading.sizes), 1.0)


def largest(matrix: "scipy.sparse.csr_array") -> Floats:
    """The magnitude of each row."""
    own, found = matrix.tocoo(), np.zeros(matrix.shape[0])
    np.maximum.at(found, own.row, abs(own.data))
    return found


def finite_part(matrix: "scipy.sparse.csr_array") -> "scipy.sparse.csr_array":
    matrix = scipy.sparse.csr_array(matrix, copy=True)
    matrix.data[~np.isfinite(matrix.data)] = 0
    return matrix


class Stationarity(Equations):
    """Of the objective plus the held gaps times their multipliers.

    Its unknowns are the variables that those hold, and then the multipliers. Its Jacobian is
    symmetric, and is scaled so that it stays so.
    """

    def __init__(
        self,
        conditions: Conditions,
        is_held: Mask,
        point: Floats,
        multipliers: Floats,
        sizes: Floats,
    ) -> None:
        """The mask and the multipliers are by condition, and the others by variable."""
        self.conditions, self.is_held, self.sizes, own = (
            conditions,
            is_held,
            sizes,
            conditions.derivatives,
        )
        entries = np.append(is_held, True)[own.rows] & conditions.is_unknown[own.columns]
        self.unknowns, self.held = np.unique(own.columns[entries]), np.unique(own.rows[entries])
        self.held = self.held[self.held < len(is_held)]
        self.point, self.multipliers = point.copy(), np.zeros(len(is_held))
        self.start = np.append(point[self.unknowns], multipliers[self.held])
        self.width, self.shape = len(self.unknowns), (len(self.start),) * 2
        endless = np.outer([-1, 1], np.full(len(self.held), np.inf))
        self.lower, self.upper = np.hstack([conditions.bounds[:, self.unknowns], endless])
        self.budget = time_left()

    def _residuals(self, point: Floats) -> Floats:
        own = self.conditions.derivatives
        self.point[self.unknowns], self.multipliers[self.held] = np.split(point, [self.width])
        self.values = values_at(own.problem, self.point)
        self.gaps, self.goal = self.values[own.roots[:-1]], float(self.values[own.roots[-1]])
        self.raw_slopes = own.jacobian(self.values)
        self.slopes = finite_part(self.raw_slopes)
        gradient = np.append(self.multipliers, 1) @ self.slopes
        self._misses = np.append(gradient[self.unknowns], self.gaps[self.held])
        return self._misses

    def curvatures(self, multipliers: Floats, of_goal: float) -> Hessian:
        if not self.conditions.has_goal:
            shapes = (0, len(self.point)), (0, 0)
            return Hessian(*map(scipy.sparse.csr_array, shapes))
        return self.conditions.derivatives.hessian(self.values, np.append(multipliers, of_goal))

    def noise(self) -> Floats:
        """What rounding may leave in each residual, as of the last linearisation."""
        slopes, bends = (abs(finite_part(own)) for own in self._bends)
        terms = np.append(abs(self.multipliers), 1) @ abs(self.slopes)
        terms += slopes.T @ (bends @ (slopes @ np.nan_to_num(abs(self.point))))
        of_gaps = rounding_at(self.conditions.problem, self.values).noise[self.conditions.gaps]
        return np.append(np.finfo(float).eps * terms[self.unknowns], of_gaps[self.held])

    def linearised(self, floor: float | None = None) -> Linear:
        self._bends, sizes = self.curvatures(self.multipliers, 1), self.sizes[self.unknowns]
        hessian = self._bends.matrix().tocoo()
        self.hessian, self.wild = finite_part(hessian), hessian.col[~np.isfinite(hessian.data)]
        """The variables in which a curvature is infinite or undefined."""
        rows = self.slopes[self.held][:, self.unknowns].tocoo()
        bends = self.hessian[self.unknowns][:, self.unknowns].tocoo()
        self.rows = np.concatenate([bends.row, rows.row + self.width, rows.col])
        self.columns = np.concatenate([bends.col, rows.col, rows.row + self.width])
        entries = np.concatenate([bends.data, rows.data, rows.data])

        self.reaches = abs(self.slopes) @ (self.sizes * self.conditions.is_unknown)
        """By root: how far it moves if each unknown moves by its size."""
        stiffest = abs(bends.data * sizes[bends.row] * sizes[bends.col]).max(initial=0)
        self.magnitude = max(self.reaches[-1], stiffest) or 1.0
        norms = np.where(self.reaches[self.held] > 0, self.reaches[self.held], 1)
        scales = self._balanced(entries, np.append(sizes / self.magnitude, 1 / norms))
        entries = entries * scales[self.rows] * scales[self.columns]
        return Linear(self._misses * scales, entries, scales, 1 / scales, 1 / scales, False)

    def _balanced(self, entries: Floats, scales: Floats) -> Floats:
        """Ruiz's equilibration, from the sizes."""
        is_variable = np.arange(len(scales)) < self.width
        scales = scales * np.sqrt(self.magnitude)
        for _ in range(_PASSES):
            most = np.zeros(len(scales))
            np.maximum.at(most, self.rows, abs(entries * scales[self.rows] * scales[self.columns]))
            scales /= np.sqrt(np.where(most > 0, most, 1))
        return scales * np.sqrt(_OF_CURVATURE) ** np.where(is_variable, 1, -1)
