"""Factorisations of a scaled Jacobian. Each gives a solver, or None if it is singular."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
import scipy

from ipresolve.numerics.dense import WIDEST
from ipresolve.problem.graph import Floats, Indices

Solver = Callable[[Floats], Floats]
Splitter = Callable[[Floats], list[Floats]]

_WHEN_SINGULAR = 1e-6  # the damping
_SINGULAR = 1e9  # the size of an inverse
_NOISE, _RESCALINGS = 1e-12, 4  # an entry that may be what rounding leaves of a cancellation
# The first weight keeps the pivots in the rows, and the second allows for dependent ones.
_OF_COLUMNS, _OF_ROWS = 1e-4, 1e-14
# Multiplications that a banded factorisation may take: a fixed number, and more for each entry.
_WORK, _WORK_PER_ENTRY = 1e9, 2e4
_SHIFT = 1e-13  # of a diagonal: well above rounding, and below any eigenvalue that we can trust
_POWERS, _REFINEMENTS, _NULL = 4, 6, 1e-7


class Structure(Protocol):
    """Where the entries of a matrix lie."""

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


def erratic(count: int) -> Floats:
    """Numbers within [-1, 1] that follow no pattern of a model, and are the same in every run."""
    return np.sin(np.arange(count) ** 2 + 1.0)


def inverse(structure: Structure, entries: Floats, **ordering: object) -> Solver | None:
    if structure.shape[0] == 0 or not np.isfinite(entries).all():
        return None
    if structure.shape[0] <= WIDEST:
        matrix, lapack = np.zeros(structure.shape), scipy.linalg.lapack
        np.add.at(matrix, (structure.rows, structure.columns), entries)
        factors, pivots, is_singular = lapack.dgetrf(matrix)
        return None if is_singular else lambda target: lapack.dgetrs(factors, pivots, target)[0]
    try:
        return scipy.sparse.linalg.splu(as_matrix(structure, entries), **ordering).solve
    except RuntimeError:
        return None


def transposed_inverse(structure: Structure, entries: Floats) -> Solver | None:
    return inverse(_Places(structure.columns, structure.rows, structure.shape), entries)


def damped_inverse(structure: Structure, entries: Floats, damping: float) -> Solver | None:
    """For the least of `|J x - b|^2 + |damping x|^2`, without squaring J's condition."""
    # The matrix is quasi-definite, so any order of pivots will do, and this one fills least.
    bordered, options = _bordered(structure, entries, damping, damping), {"SymmetricMode": True}
    solve = inverse(*bordered, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)
    return _for_steps(solve, structure)


def inverse_or_damped(structure: Structure, entries: Floats) -> Solver | None:
    return inverse(structure, entries) or damped_inverse(structure, entries, _WHEN_SINGULAR)


def regular_inverse(
    structure: Structure, entries: Floats, most: float = _SINGULAR
) -> Solver | None:
    """None also if the matrix is singular to rounding."""
    solve, trial = inverse(structure, entries), erratic(structure.shape[0])
    return solve if solve and abs(solve(trial)).max() < most else None


def narrow_inverse(structure: Structure, entries: Floats) -> Solver | None:
    """None also if no choice of units would make it regular, or if the factors might fill in.

    A cascade of large gains only looks singular, and power iteration finds the units that show it.
    """
    if not is_narrow(structure):
        return None
    entries = np.where(abs(entries) > _NOISE, entries, 0)
    if (solve := inverse(structure, entries)) is None:
        return None
    units, trial = np.ones(structure.shape[1]), erratic(structure.shape[1])
    for _ in range(_RESCALINGS):
        sizes = np.bincount(structure.rows, abs(entries) * units[structure.columns], len(units))
        if (gains := abs(solve(trial * sizes)) / units).max() < _SINGULAR:
            return solve
        units *= np.maximum(1, gains)
    return None


def least_norm(structure: Structure, entries: Floats) -> Solver | None:
    """The shortest solution, or the best fit where rows contradict each other.

    None also if the factors might fill in.
    """
    bordered = _bordered(structure, entries, _OF_COLUMNS, _OF_ROWS)
    if not _is_narrow(bordered[0]):
        return None
    solve = structure.shape[0] == structure.shape[1] and regular_inverse(structure, entries)
    return solve or _for_steps(inverse(*bordered), structure)


def splitter(
    structure: Structure, entries: Floats, stiffness: "scipy.sparse.coo_array | None" = None
) -> Splitter | None:
    """It splits a vector into what the rows leave free, and the weights of the rows in the rest.

    With a stiffness K, the free part is divided by I + K along the rows.
    """
    (rows, columns, shape), entries = _bordered(structure, entries, _OF_COLUMNS, _OF_ROWS)
    if stiffness is not None:
        rows, columns = np.append(rows, stiffness.row), np.append(columns, stiffness.col)
        entries = np.append(entries, _OF_COLUMNS * stiffness.data)
    places, (height, width) = _Places(rows, columns, shape), structure.shape
    if not _is_narrow(places) or (solve := inverse(places, entries)) is None:
        return None
    factors = np.repeat([_OF_COLUMNS, 1], [width, height])
    return lambda vector: np.split(factors * solve(np.append(vector, np.zeros(height))), [width])


class SingularSaddle:
    """The inverse of a scaled `[[H, A.T], [A, 0]]` on its range. Its methods take columns.

    A copy with a shifted diagonal is factorised. That inverse times the shift keeps a null vector,
    and all but removes any other.
    """

    def __init__(self, structure: Structure, entries: Floats, width: int) -> None:
        """`width` is that of H."""
        size, self.matrix = structure.shape[0], as_matrix(structure, entries)
        diagonal = np.arange(size)
        self._shift = np.where(diagonal < width, _SHIFT, -_SHIFT)[:, None]
        rows, columns = np.append(structure.rows, diagonal), np.append(structure.columns, diagonal)
        solve = inverse(_Places(rows, columns, (size, size)), np.append(entries, self._shift))
        self._solve: Solver = solve or (lambda columns: np.nan * columns)
        self.is_singular = not abs(self._kept(erratic(size)[:, None])).max(initial=0) < _NULL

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

    def _in_range(self, columns: Floats) -> Floats:
        for _ in range(_POWERS):  # Rounding beside the shift leaves a thousandth each time.
            columns = columns - self._kept(columns)
        return columns

    def _kept(self, columns: Floats) -> Floats:
        for _ in range(_POWERS):
            columns = self._solve(self._shift * columns)
        return columns


def structure_of(matrix: "scipy.sparse.sparray") -> tuple[Structure, Floats]:
    """And its entries, with each row scaled to length 1."""
    own = matrix.tocoo()
    norms = np.sqrt(np.bincount(own.row, own.data**2, own.shape[0]))
    return _Places(own.row, own.col, own.shape), own.data / np.maximum(norms, 1e-100)[own.row]


def as_matrix(structure: Structure, entries: Floats) -> "scipy.sparse.csc_array":
    return scipy.sparse.csc_array((entries, (structure.rows, structure.columns)), structure.shape)


def is_narrow(structure: Structure) -> bool:
    """Whether its factors are sure not to fill in."""
    return _is_narrow(_bordered(structure, np.ones(len(structure.rows)), 0, 0)[0])


def _bordered(
    structure: Structure, entries: Floats, of_columns: float, of_rows: float
) -> tuple[_Places, Floats]:
    (height, width), columns = structure.shape, structure.columns
    diagonal, rows = np.arange(height + width), structure.rows + width
    places = np.concatenate([diagonal, rows, columns]), np.concatenate([diagonal, columns, rows])
    weights = np.repeat([of_columns, -of_rows], [width, height])
    return _Places(*places, (len(diagonal),) * 2), np.concatenate([weights, entries, entries])


def _for_steps(solve: Solver | None, structure: Structure) -> Solver | None:
    width = structure.shape[1]
    return solve and (lambda target: solve(np.append(np.zeros(width), target))[:width])


def _is_narrow(symmetric: _Places) -> bool:
    """SuperLU can't be stopped, and takes minutes on a dense row or on a mesh in space."""
    rows, columns, (size, _) = symmetric
    widest = np.sqrt((_WORK + _WORK_PER_ENTRY * len(rows)) / max(1, size))
    if size <= widest:
        return True
    if np.bincount(rows).max() > 2 * widest + 1:  # The ordering itself is slow on these.
        return False
    matrix = as_matrix(symmetric, np.ones(len(rows)))
    place = np.argsort(scipy.sparse.csgraph.reverse_cuthill_mckee(matrix, symmetric_mode=True))
    return bool(abs(place[rows] - place[columns]).max() <= widest)
