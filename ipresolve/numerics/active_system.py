"""The optimality conditions as equations, once it is known which sides are active."""

from functools import cached_property

import numpy as np
import scipy

from ipresolve.nlp.derivatives import Hessian
from ipresolve.nlp.evaluation import Evaluation
from ipresolve.numerics.rank import Pseudoinverse
from ipresolve.numerics.saddle import SaddleMatrix
from ipresolve.problem.graph import Floats, Indices

_HESSIAN_WEIGHT = 1e-3  # which keeps the pivots in the rows
_RUIZ_PASSES = 3


def finite_part(matrix: "scipy.sparse.csr_array") -> "scipy.sparse.csr_array":
    matrix = scipy.sparse.csr_array(matrix, copy=True)
    matrix.data[~np.isfinite(matrix.data)] = 0
    return matrix


class ActiveSystem:
    """This is the KKT system in some variables and rows. Vectors list the variables first."""

    def __init__(
        self, evaluation: Evaluation, unknowns: Indices, rows: Indices, weights: Floats
    ) -> None:
        """The Lagrangian is the sum of all rows and then the objective, each times its weight."""
        self.evaluation, self.weights = evaluation, weights
        self.unknowns, self.rows = unknowns, rows
        self.width, self.size = len(unknowns), len(unknowns) + len(rows)
        self.raw_jacobian = evaluation.derivatives.jacobian(evaluation.values)
        self.jacobian = finite_part(self.raw_jacobian)
        """The Jacobian covers all rows and the objective, in all variables."""

    @cached_property
    def factored_hessian(self) -> Hessian:
        if not self.weights.any():  # Without an objective, no second derivative is needed.
            shapes = (0, len(self.evaluation.point)), (0, 0)
            return Hessian(*map(scipy.sparse.csr_array, shapes))
        return self.evaluation.derivatives.hessian(self.evaluation.values, self.weights)

    @cached_property
    def raw_hessian(self) -> "scipy.sparse.csr_array":
        return scipy.sparse.csr_array(self.factored_hessian.matrix())

    def noise(self) -> Floats:
        """Return the rounding error of each condition, in the model's units."""
        evaluation = self.evaluation
        inner, curvatures = (abs(finite_part(part)) for part in self.factored_hessian)
        terms = abs(self.weights) @ abs(self.jacobian)
        terms += inner.T @ (curvatures @ (inner @ np.nan_to_num(abs(evaluation.point))))
        row_noise = evaluation.rounding.noise[evaluation.problem.rows["node"][self.rows]]
        return np.append(np.finfo(float).eps * terms[self.unknowns], row_noise)

    @cached_property
    def lower_triangle(self) -> "scipy.sparse.coo_array":
        """Return the lower triangle of the KKT matrix, in the model's units."""
        hessian = scipy.sparse.tril(finite_part(self.raw_hessian)[self.unknowns][:, self.unknowns])
        jacobian = self.jacobian[self.rows][:, self.unknowns].tocoo()
        rows = np.append(hessian.row, self.width + jacobian.row)
        columns = np.append(hessian.col, jacobian.col)
        entries = np.concatenate([hessian.data, jacobian.data])
        return scipy.sparse.coo_array((entries, (rows, columns)), (self.size, self.size))

    def scaled_inverse(self, sizes: Floats, objective_size: float) -> tuple[Floats, Pseudoinverse]:
        """Return scales for the matrix's rows and columns, and the scaled matrix's pseudoinverse.

        The scales come from Ruiz's equilibration, which starts from these sizes of the variables.
        """
        lower, root, sizes = self.lower_triangle, np.sqrt(objective_size), sizes[self.unknowns]
        row_sizes = abs(self.jacobian[self.rows][:, self.unknowns]) @ sizes
        scales = np.append(sizes / root, root / np.where(row_sizes > 0, row_sizes, 1))
        for _ in range(_RUIZ_PASSES):
            entries, largest = abs(lower.data * scales[lower.row] * scales[lower.col]), 0 * scales
            np.maximum.at(largest, lower.row, entries)
            np.maximum.at(largest, lower.col, entries)
            scales /= np.sqrt(np.where(largest > 0, largest, 1))
        scales *= np.sqrt(_HESSIAN_WEIGHT) ** np.where(np.arange(self.size) < self.width, 1, -1)
        matrix = SaddleMatrix(lower.row, lower.col, self.width, self.size)
        entries = lower.data * scales[lower.row] * scales[lower.col]
        return scales, Pseudoinverse(matrix, entries, _HESSIAN_WEIGHT)
