"""Factorisations of a scaled Jacobian. Each gives a solver, or None if it is singular."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
import scipy

from ipresolve.numerics.dense import MAX_DENSE_WIDTH
from ipresolve.numerics.saddle import SaddleMatrix
from ipresolve.problem.graph import Floats, Indices

Solver = Callable[[Floats], Floats]

_SINGULAR_DAMPING = 1e-6
# Only the product of a bordered matrix's two diagonals counts, and neither may drown in rounding.
_MIN_ROW_DIAGONAL = 1e-12
# Multiplications that a banded factorisation may take: a fixed number, and more for each entry.
_MAX_LU_WORK, _MAX_LU_WORK_PER_ENTRY = 1e9, 2e4


class Structure(Protocol):
    """A structure says where the entries of a matrix lie."""

    @property
    def rows(self) -> Indices: ...

    @property
    def columns(self) -> Indices: ...

    @property
    def shape(self) -> tuple[int, int]: ...


class _Places(NamedTuple):
    rows: Indices
    columns: Indices
    shape: tuple[int, int]


def pseudorandom(count: int) -> Floats:
    """Return pseudo-random numbers within [-1, 1], which are the same in every run."""
    return np.sin(np.arange(count) ** 2 + 1.0)


def factorize(structure: Structure, entries: Floats) -> Solver | None:
    if structure.shape[0] == 0 or not np.isfinite(entries).all():
        return None
    if structure.shape[0] <= MAX_DENSE_WIDTH:
        matrix, lapack = np.zeros(structure.shape), scipy.linalg.lapack
        np.add.at(matrix, (structure.rows, structure.columns), entries)
        factors, pivots, is_singular = lapack.dgetrf(matrix)
        return None if is_singular else lambda target: lapack.dgetrs(factors, pivots, target)[0]
    try:
        return scipy.sparse.linalg.splu(as_matrix(structure, entries)).solve
    except RuntimeError:
        return None


def factorize_transposed(structure: Structure, entries: Floats) -> Solver | None:
    return factorize(_Places(structure.columns, structure.rows, structure.shape), entries)


def bordered(structure: Structure) -> SaddleMatrix:
    """Return the pattern of `[[0, J.T], [J, 0]]`."""
    height, width = structure.shape
    return SaddleMatrix(structure.rows + width, structure.columns, width, width + height)


def factorize_damped(matrix: SaddleMatrix, entries: Floats, damping: float) -> Solver | None:
    """Factorise to minimise `|J x - b|^2 + |damping x|^2`, without squaring J's condition."""
    width, row_diagonal = matrix.width, max(damping**2, _MIN_ROW_DIAGONAL)
    diagonal = np.where(np.arange(matrix.size) < width, damping**2 / row_diagonal, -row_diagonal)
    if matrix.factorize(entries, diagonal) is None:
        return None
    return lambda target: matrix.solve(np.append(np.zeros(width), target))[:width]


def factorize_or_damp(structure: Structure, entries: Floats) -> Solver | None:
    solve = factorize(structure, entries)
    return solve or factorize_damped(bordered(structure), entries, _SINGULAR_DAMPING)


def as_matrix(structure: Structure, entries: Floats) -> "scipy.sparse.csc_array":
    return scipy.sparse.csc_array((entries, (structure.rows, structure.columns)), structure.shape)


def has_narrow_band(structure: Structure) -> bool:
    """Return whether the matrix has a band so narrow that its LU factors can't fill in much.

    SuperLU can't be stopped, and takes minutes on a dense row or on a mesh in space.
    """
    size, shifted = sum(structure.shape), structure.rows + structure.shape[1]
    rows, columns = np.append(shifted, structure.columns), np.append(structure.columns, shifted)
    widest = np.sqrt((_MAX_LU_WORK + _MAX_LU_WORK_PER_ENTRY * (len(rows) + size)) / max(1, size))
    if size <= widest or len(rows) == 0:
        return True
    if np.bincount(rows).max() > 2 * widest:  # The ordering itself is slow on these.
        return False
    matrix = as_matrix(_Places(rows, columns, (size, size)), np.ones(len(rows)))
    place = np.argsort(scipy.sparse.csgraph.reverse_cuthill_mckee(matrix, symmetric_mode=True))
    return bool(abs(place[rows] - place[columns]).max() <= widest)
