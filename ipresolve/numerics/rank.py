"""The one rank decision: a scaled matrix is singular below `Tolerances.singularity`."""

import numpy as np
import scipy

from ipresolve.nlp.tolerances import Tolerances
from ipresolve.numerics.factors import (
    Solver,
    Structure,
    bordered,
    erratic,
    factorize,
    factorize_damped,
    is_narrow,
)
from ipresolve.numerics.saddle import SaddleMatrix
from ipresolve.problem.graph import Floats, Mask

MOST_COUNTED = 8  # dimensions of a null space
_RESCALINGS = 4
_SHIFT = Tolerances.singularity / 10
# Each power of the shifted inverse takes a regular direction down by a hundred or more.
_POWERS, _REFINEMENTS, _NULL = 4, 6, 1e-7
_MOST_ROUNDS = 6  # of those powers


def factorize_if_regular(structure: Structure, entries: Floats) -> Solver | None:
    """Of a square matrix. None also if the factors might fill in.

    A cascade of large gains only looks singular, and power iteration finds the units that show it.
    """
    height, width = structure.shape
    if height != width or not is_narrow(structure):
        return None
    if (solve := factorize(structure, entries)) is None:
        return None
    units, trial, sizes = np.ones(width), erratic(width), np.ones(width)
    for rescaling in range(_RESCALINGS):
        if (gains := abs(solve(trial * sizes)) / units).max() < 1 / Tolerances.singularity:
            return solve
        if rescaling == 0:  # No choice of units may lift what rounding has left of a cancellation.
            entries = np.where(abs(entries) > Tolerances.rounding / 10, entries, 0)
            if factorize(structure, entries) is None:
                return None
        units *= np.maximum(1, gains)
        sizes = np.bincount(structure.rows, abs(entries) * units[structure.columns], width).astype(
            float
        )
    return None


class LeastNorm:
    """A factorisation for the shortest solution, or the best fit where rows contradict each other.

    It serves matrices of one structure, each until the next. None if the factors might fill in.
    """

    _matrix: SaddleMatrix | None = None

    def __call__(self, structure: Structure, entries: Floats) -> Solver | None:
        if (solve := factorize_if_regular(structure, entries)) is not None:
            return solve
        matrix = self._matrix = self._matrix or bordered(structure)
        return (
            factorize_damped(matrix, entries, Tolerances.singularity) if matrix.is_cheap() else None
        )


def least_norm(structure: Structure, entries: Floats) -> Solver | None:
    """For one matrix."""
    return LeastNorm()(structure, entries)


class Pseudoinverse:
    """Of a scaled `[[H, J.T], [J, 0]]`. Its methods take matrices, and work on their columns.

    A copy with a shifted diagonal is factorised. That inverse times the shift keeps a null vector,
    and all but removes any other.
    """

    def __init__(self, matrix: SaddleMatrix, entries: Floats, weight: float = 1.0) -> None:
        """`entries` are those of the lower triangle, in which H has been multiplied by `weight`."""
        self._factors, shape = matrix, (matrix.size, matrix.size)
        lower = scipy.sparse.csr_array((entries, (matrix.rows, matrix.columns)), shape)
        self.matrix = lower + scipy.sparse.tril(lower, -1).T
        self.is_variable = np.arange(matrix.size) < matrix.width
        self._shift = weight * np.where(self.is_variable, _SHIFT, -_SHIFT)[:, None]
        self._has_failed = matrix.factorize(entries, self._shift[:, 0]) is None
        self.is_singular = not abs(self._kept(erratic(matrix.size)[:, None])).max(initial=0) < _NULL

    @classmethod
    def of_jacobian(cls, structure: Structure, entries: Floats) -> "Pseudoinverse | None":
        """With H = 0, so that its null space has the Jacobian's two. None if it might fill in."""
        matrix = bordered(structure)
        return cls(matrix, entries) if matrix.is_cheap() else None

    def solve(self, columns: Floats) -> Floats:
        """It leaves out what no solution can bring about, and what all of them leave open."""
        if self.is_singular:
            columns = self._shift * self._in_range(columns / self._shift)
        found = self._solve(columns)
        for _ in range(_REFINEMENTS):
            found = found + (change := self._solve(columns - self.matrix @ found))
            if (abs(change).max(0, initial=0) <= _NULL * abs(found).max(0, initial=0)).all():
                break
        return self._in_range(found) if self.is_singular else found

    def null_part(self, columns: Floats) -> Floats:
        part = columns - self._in_range(columns) if self.is_singular else 0 * columns
        return part * ~(abs(part).max(0, initial=0) < _NULL * abs(columns).max(0, initial=0))

    def null_space(self, part: Mask) -> Floats:
        """Orthonormal rows that span it, or a random part of it, within variables or rows."""
        basis, random = np.zeros((0, part.sum())), np.random.default_rng(0)
        for _ in range(min(part.sum(), MOST_COUNTED) if self.is_singular else 0):
            vector = self._null_vector(random.standard_normal(part.sum()), part, basis)
            if vector is None:
                break
            basis = np.vstack([basis, vector])
        return basis

    def _null_vector(self, vector: Floats, part: Mask, known: Floats) -> Floats | None:
        """By inverse iteration, until no direction that is only nearly null is left in it."""
        padded, kept = np.zeros((len(part), 1)), 0.0
        for _ in range(_MOST_ROUNDS):
            vector = vector - (known @ vector) @ known
            padded[part, 0] = vector / np.linalg.norm(vector)
            vector = self._kept(padded)[part, 0]
            vector -= (known @ vector) @ known
            if not _NULL < (kept := float(np.linalg.norm(vector))) < 1 - _NULL:
                break
        return vector / kept if kept > 1 / 2 else None

    def _solve(self, columns: Floats) -> Floats:
        return np.nan * columns if self._has_failed else self._factors.solve(columns)

    def _in_range(self, columns: Floats) -> Floats:
        for _ in range(_POWERS):  # Rounding beside the shift leaves a thousandth each time.
            columns = columns - self._kept(columns)
        return columns

    def _kept(self, columns: Floats) -> Floats:
        for _ in range(_POWERS):
            columns = self._solve(self._shift * columns)
        return columns
