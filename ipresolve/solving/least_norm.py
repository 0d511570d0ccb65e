"""The shortest solution of sparse linear equations, where that is sure to be cheap."""

from typing import Any

import numpy as np
import scipy

from ipresolve.problem.graph import Floats

# Multiplications that a banded factorisation may take: a fixed number, and more for each entry.
_WORK, _WORK_PER_ENTRY = 1e9, 2e4


def least_norm(matrix: Any, target: Floats) -> Floats:
    """For rows of length 1. NaN if there is none, or if the factors might fill in."""
    (height, width), identity = matrix.shape, scipy.sparse.identity
    failure = np.full(width, np.nan)
    # The first weight keeps the pivots in the rows, and the second allows for dependent ones.
    blocks = [[1e-4 * identity(width), matrix.T], [matrix, -1e-14 * identity(height)]]
    system = scipy.sparse.bmat(blocks, format="csc")
    if not (np.isfinite(system.data).all() and np.isfinite(target).all() and _is_narrow(system)):
        return failure
    try:
        factors = scipy.sparse.linalg.splu(system)
    except RuntimeError:
        return failure
    solution = factors.solve(np.append(np.zeros(width), target))[:width]
    is_met = np.linalg.norm(matrix @ solution - target) <= 0.1 * np.linalg.norm(target)
    return solution if is_met else failure


def _is_narrow(system: Any) -> bool:
    """SuperLU can't be stopped, and takes minutes on a dense row or on a mesh in space."""
    widest = np.sqrt((_WORK + _WORK_PER_ENTRY * system.nnz) / system.shape[0])
    if np.diff(system.indptr).max() > 2 * widest + 1:  # The ordering itself is slow on these.
        return False
    place = np.argsort(scipy.sparse.csgraph.reverse_cuthill_mckee(system, symmetric_mode=True))
    entries = system.tocoo()
    return bool(np.abs(place[entries.row] - place[entries.col]).max() <= widest)
