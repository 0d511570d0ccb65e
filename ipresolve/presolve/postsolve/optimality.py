"""The first-order optimality conditions of the original problem at one point.

Rows and then bounds are the constraints, and gradient = matrix.T @ multipliers. The objective is
minimised, so a multiplier is positive at a lower side and negative at an upper one.
"""

import numpy as np
import scipy

from ipresolve.nlp.evaluation import Evaluation
from ipresolve.problem.graph import Floats
from ipresolve.problem.problem import Problem


class Optimality:
    def __init__(self, original: Problem, point: Floats, sign: float) -> None:
        """Linearise the problem at the point. `sign` is -1 if the first objective is maximised."""
        rows, variables, self.row_count = original.rows, original.variables, len(original.rows)
        evaluation = Evaluation(original, point)
        matrix, scale = evaluation.derivatives.jacobian(evaluation.values), evaluation.scale
        # An integer is held where the solver put it.
        self.is_held = variables["fixed"] | variables["integer"]
        matrix.data[self.is_held[matrix.indices]] = 0.0
        entry_rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        self.nondifferentiable = np.unique(entry_rows[~np.isfinite(matrix.data)])
        matrix.data[~np.isfinite(matrix.data)] = 0.0
        matrix.eliminate_zeros()
        self.gradient = sign * matrix[self.row_count :].toarray().sum(axis=0)
        identity = scipy.sparse.identity(len(variables), format="csr")
        stacked = scipy.sparse.vstack([matrix[: self.row_count], identity])
        self.matrix = scipy.sparse.csr_array(stacked)
        self.sizes = abs(self.matrix)
        self.norms = self.sizes @ np.ones(len(variables))
        self.bodies = bodies = np.append(evaluation.bodies, point)
        sides = np.array([np.append(rows[side], variables[side]) for side in ("lower", "upper")])
        with np.errstate(invalid="ignore"):
            gaps = np.nan_to_num([bodies - sides[0], sides[1] - bodies], nan=np.inf, posinf=np.inf)
        # The distances to the lower sides, and to the upper.
        self.gaps = np.where(sides[0] == sides[1], 0.0, np.maximum(gaps, 0))
        self.scales = np.append(scale.lenient_rows, scale.lenient_variables)
        # By constraint: the multiplier that would balance a gradient of the objective's own size.
        self.unit_multipliers = scale.objective / np.append(scale.rows, scale.variables)

    def residual(self, multipliers: Floats) -> Floats:
        return self.gradient - self.matrix.T @ multipliers

    def magnitudes(self, multipliers: Floats) -> Floats:
        """Return by variable the magnitude that its residual is relative to."""
        terms = abs(self.gradient) + self.sizes.T @ abs(multipliers)
        return np.maximum(self.unit_multipliers[self.row_count :], terms)

    def gaps_by_sign(self, multipliers: Floats) -> Floats:
        """Return each constraint's distance from the side that its multiplier's sign selects."""
        return np.where(multipliers > 0, self.gaps[0], self.gaps[1])

    def complementarity(self, multipliers: Floats) -> Floats:
        """Return each constraint's scaled error in complementarity."""
        gap = self.gaps_by_sign(multipliers) / self.scales
        size = abs(multipliers) / self.unit_multipliers
        with np.errstate(invalid="ignore", over="ignore"):
            return np.fmin(np.minimum(size, gap), size * gap)

    def error(self, multipliers: Floats) -> float:
        """Return the worst violation of stationarity, signs and complementarity."""
        if not np.isfinite(multipliers).all():
            return np.inf
        if np.append(multipliers[: self.row_count], 1.0)[self.nondifferentiable].any():
            return np.inf
        stationarity = abs(self.residual(multipliers)) / self.magnitudes(multipliers)
        return float(np.append(stationarity, self.complementarity(multipliers)).max(initial=0))
