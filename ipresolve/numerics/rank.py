"""The one rank decision: a scaled matrix is singular below `Tolerances.singularity`."""

import numpy as np
import scipy

from ipresolve.nlp.tolerances import Tolerances
from ipresolve.numerics.factors import (
    Solver,
    Structure,
    bordered,
    factorize,
    factorize_damped,
    has_narrow_band,
    pseudorandom,
)
from ipresolve.numerics.saddle import SaddleMatrix
from ipresolve.problem.graph import Floats, Mask

MAX_NULLITY = 8  # dimensions of a null space
_MAX_RESCALINGS = 4
_DIAGONAL_SHIFT = Tolerances.singularity / 10
# Each power of the shifted inverse takes a regular direction down by a hundred or more.
_INVERSE_POWERS, _MAX_REFINEMENTS, _NULL_SHARE = 4, 6, 1e-7
_MAX_POWER_ROUNDS = 6  # of those powers


def factorize_if_regular(structure: Structure, entries: Floats) -> Solver | None:
    """Factorise a square, regular matrix. Return None for others, or if it might fill in.

    A cascade of large gains only looks singular, and power iteration finds the units that show it.
    """
    height, width = structure.shape
    if height != width or not has_narrow_band(structure):
        return None
    if (solve := factorize(structure, entries)) is None:
        return None
    units, trial, sizes = np.ones(width), pseudorandom(width), np.ones(width)
    for rescaling in range(_MAX_RESCALINGS):
        if (gains := abs(solve(trial * sizes)) / units).max() < 1 / Tolerances.singularity:
            return solve
        if rescaling == 0:  # No choice of units may lift what rounding has left of a cancellation.
            entries = np.where(abs(entries) > Tolerances.rounding / 10, entries, 0)
            if factorize(structure, entries) is None:
                return None
        units *= np.maximum(1, gains)
        terms = abs(entries) * units[structure.columns]
        sizes = np.bincount(structure.rows, terms, width).astype(float)
    return None


class LeastNorm:
    """Factorise for the least-norm solution, or the best fit where rows contradict each other.

    All matrices must have one structure. A solver lasts until the next; None means too much fill.
    """

    _matrix: SaddleMatrix | None = None

    def __call__(self, structure: Structure, entries: Floats) -> Solver | None:
        if (solve := factorize_if_regular(structure, entries)) is not None:
            return solve
        matrix = self._matrix = self._matrix or bordered(structure)
        if not matrix.is_cheap():
            return None
        return factorize_damped(matrix, entries, Tolerances.singularity)


def least_norm(structure: Structure, entries: Floats) -> Solver | None:
    """Apply `LeastNorm` to a single matrix."""
    return LeastNorm()(structure, entries)


class Pseudoinverse:
    """This pseudo-inverts a scaled `[[H, J.T], [J, 0]]`. Its methods work on matrices' columns.

    A copy with a shifted diagonal is factorised. That inverse times the shift keeps a null vector,
    and all but removes any other.
    """

    def __init__(self, matrix: SaddleMatrix, entries: Floats, weight: float = 1.0) -> None:
        """`entries` are those of the lower triangle, in which H has been multiplied by `weight`."""
        self._factors, shape = matrix, (matrix.size, matrix.size)
        lower = scipy.sparse.csr_array((entries, (matrix.rows, matrix.columns)), shape)
        self.matrix = lower + scipy.sparse.tril(lower, -1).T
        self.is_variable = np.arange(matrix.size) < matrix.width
        shifts = np.where(self.is_variable, _DIAGONAL_SHIFT, -_DIAGONAL_SHIFT)
        self._shift = weight * shifts[:, None]
        self._has_failed = matrix.factorize(entries, self._shift[:, 0]) is None
        probe = self._null_filter(pseudorandom(matrix.size)[:, None])
        self.is_singular = not abs(probe).max(initial=0) < _NULL_SHARE

    @classmethod
    def of_jacobian(cls, structure: Structure, entries: Floats) -> "Pseudoinverse | None":
        """Take H = 0, for the Jacobian's two null spaces. Return None if it might fill in."""
        matrix = bordered(structure)
        return cls(matrix, entries) if matrix.is_cheap() else None

    def solve(self, columns: Floats) -> Floats:
        """Return the least-norm solution for the part of each column that lies in the range."""
        if self.is_singular:
            columns = self._shift * self._range_part(columns / self._shift)
        found = self._solve(columns)
        for _ in range(_MAX_REFINEMENTS):
            found = found + (change := self._solve(columns - self.matrix @ found))
            if (abs(change).max(0, initial=0) <= _NULL_SHARE * abs(found).max(0, initial=0)).all():
                break
        return self._range_part(found) if self.is_singular else found

    def null_part(self, columns: Floats) -> Floats:
        part = columns - self._range_part(columns) if self.is_singular else 0 * columns
        return part * ~(abs(part).max(0, initial=0) < _NULL_SHARE * abs(columns).max(0, initial=0))

    def null_space(self, part: Mask) -> Floats:
        """Return orthonormal rows that span the null space within `part`, or a random subspace."""
        basis, random = np.zeros((0, part.sum())), np.random.default_rng(0)
        for _ in range(min(part.sum(), MAX_NULLITY) if self.is_singular else 0):
            vector = self._null_vector(random.standard_normal(part.sum()), part, basis)
            if vector is None:
                break
            basis = np.vstack([basis, vector])
        return basis

    def _null_vector(self, vector: Floats, part: Mask, known: Floats) -> Floats | None:
        """Find a null vector by inverse iteration, until no nearly null direction is left in it."""
        padded, kept = np.zeros((len(part), 1)), 0.0
        for _ in range(_MAX_POWER_ROUNDS):
            vector = vector - (known @ vector) @ known
            padded[part, 0] = vector / np.linalg.norm(vector)
            vector = self._null_filter(padded)[part, 0]
            vector -= (known @ vector) @ known
            if not _NULL_SHARE < (kept := float(np.linalg.norm(vector))) < 1 - _NULL_SHARE:
                break
        return vector / kept if kept > 1 / 2 else None

    def _solve(self, columns: Floats) -> Floats:
        return np.nan * columns if self._has_failed else self._factors.solve(columns)

    def _range_part(self, columns: Floats) -> Floats:
        for _ in range(_INVERSE_POWERS):  # Rounding beside the shift leaves a thousandth each time.
            columns = columns - self._null_filter(columns)
        return columns

    def _null_filter(self, columns: Floats) -> Floats:
        for _ in range(_INVERSE_POWERS):
            columns = self._solve(self._shift * columns)
        return columns
