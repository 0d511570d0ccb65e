"""The shortest solution of sparse linear equations, where that is sure to be cheap."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from ipresolve.problem.graph import Floats

# Multiplications that a banded factorisation may take: a fixed number, and more for each entry.
_WORK, _WORK_PER_ENTRY = 1e9, 2e4


def with_unit_rows(matrix: Any) -> tuple[Any, Floats]:
    """And the lengths that they had. An empty row stays as it is."""
    norms = np.sqrt((matrix * matrix).sum(axis=1))
    norms[norms < 1e-100] = 1.0
    return matrix * (1 / norms[:, None]), norms


def least_norm(matrix: Any, target: Floats) -> Floats:
    """For rows of length 1. NaN if there is none, or if the factors might fill in."""
    if np.isfinite(target).all() and (solve := least_norm_solver(matrix)):
        solution = solve(target)
        if np.linalg.norm(matrix @ solution - target) <= 0.1 * np.linalg.norm(target):
            return solution
    return np.full(matrix.shape[1], np.nan)


def least_norm_solver(matrix: Any) -> Callable[[Floats], Floats] | None:
    """For any target. Where the rows contradict each other, it fits them by least squares."""
    (height, width), is_dense = matrix.shape, isinstance(matrix, np.ndarray)
    identity = np.eye if is_dense else scipy.sparse.identity
    # The first weight keeps the pivots in the rows, and the second allows for dependent ones.
    blocks = [[1e-4 * identity(width), matrix.T], [matrix, -1e-14 * identity(height)]]
    solve = _dense_solver(np.block(blocks)) if is_dense else _sparse_solver(blocks)
    return solve and (lambda target: solve(np.append(np.zeros(width), target))[:width])


def _dense_solver(system: Floats) -> Callable[[Floats], Floats] | None:
    lapack = scipy.linalg.lapack
    factors, pivots, is_singular = lapack.dgetrf(system)
    if is_singular or not np.isfinite(factors).all():
        return None
    return lambda target: lapack.dgetrs(factors, pivots, target)[0]


def _sparse_solver(blocks: list[list[Any]]) -> Callable[[Floats], Floats] | None:
    system = scipy.sparse.bmat(blocks, format="csc")
    if not (np.isfinite(system.data).all() and _is_narrow(system)):
        return None
    try:
        return scipy.sparse.linalg.splu(system).solve
    except RuntimeError:
        return None


def _is_narrow(system: Any) -> bool:
    """SuperLU can't be stopped, and takes minutes on a dense row or on a mesh in space."""
    widest = np.sqrt((_WORK + _WORK_PER_ENTRY * system.nnz) / system.shape[0])
    if np.diff(system.indptr).max() > 2 * widest + 1:  # The ordering itself is slow on these.
        return False
    place = np.argsort(scipy.sparse.csgraph.reverse_cuthill_mckee(system, symmetric_mode=True))
    entries = system.tocoo()
    return bool(np.abs(place[entries.row] - place[entries.col]).max() <= widest)
