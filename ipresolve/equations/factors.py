"""Factorisations of a block's scaled Jacobian. Each gives a solver, or None if it is singular."""

from collections.abc import Callable

import numpy as np
import scipy

from ipresolve.equations.block import Block
from ipresolve.equations.dense import WIDEST
from ipresolve.problem.graph import Floats

Solver = Callable[[Floats], Floats]


def inverse(block: Block, entries: Floats) -> Solver | None:
    return _factorised(entries, block.rows, block.columns, block.width)


def transposed_inverse(block: Block, entries: Floats) -> Solver | None:
    return _factorised(entries, block.columns, block.rows, block.width)


def damped_inverse(block: Block, entries: Floats, damping: float) -> Solver | None:
    """For the least of `|J x - b|^2 + |damping x|^2`, without squaring J's condition."""
    width, diagonal = block.width, np.arange(2 * block.width)
    solve = _factorised(
        np.concatenate([np.repeat([damping, -damping], width), entries, entries]),
        np.concatenate([diagonal, block.rows + width, block.columns]),
        np.concatenate([diagonal, block.columns, block.rows + width]),
        2 * width,
        # The matrix is quasi-definite, so any order of pivots will do, and this one fills least.
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        options={"SymmetricMode": True},
    )
    return solve and (lambda target: solve(np.append(np.zeros(width), target))[:width])


def _factorised(
    entries: Floats, rows: np.ndarray, columns: np.ndarray, width: int, **ordering: object
) -> Solver | None:
    if not np.isfinite(entries).all():
        return None
    if width <= WIDEST:
        matrix, lapack = np.zeros((width, width)), scipy.linalg.lapack
        matrix[rows, columns] = entries
        factors, pivots, is_singular = lapack.dgetrf(matrix)
        return None if is_singular else lambda target: lapack.dgetrs(factors, pivots, target)[0]
    try:
        matrix = scipy.sparse.csc_array((entries, (rows, columns)), (width, width))
        return scipy.sparse.linalg.splu(matrix, **ordering).solve
    except RuntimeError:
        return None
