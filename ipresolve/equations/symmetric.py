"""Factorising the matrix of the optimality conditions, with the inertia that tells a minimum."""

from importlib import import_module
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np

from ipresolve.equations.factors import Solver
from ipresolve.problem.graph import Floats, Indices, Mask

HAS_INERTIA = find_spec("feral") is not None  # It has no wheels for some systems.


class Factors(NamedTuple):
    entries: Floats
    is_pinned: Mask
    added: Floats
    solve: Solver


class Saddle:
    """Matrices `[[H, J.T], [J, 0]]` whose lower triangles have their entries in these places.

    The ordering is found once. A solver is good until the next is asked for, and in one thread.
    """

    def __init__(self, rows: Indices, columns: Indices, width: int, size: int) -> None:
        self.rows, self.columns, self.shape = rows, columns, (size, size)
        self._counts = [width, size - width]
        diagonal, feral = np.arange(size, dtype=np.int64), import_module("feral")
        keys = np.append(columns.astype(np.int64) * size + rows, diagonal * (size + 1))
        keys, self._places = np.unique(keys, return_inverse=True)
        start = np.searchsorted(keys, np.append(diagonal, size) * size).astype(np.int64)
        self._matrix = feral.CscMatrix(size, start, keys % size, np.zeros(len(keys)))
        self._factors, self._failure = feral.Solver(parallel=False), feral.FeralError
        self.latest: Factors | None = None

    def times(self, entries: Floats, vector: Floats) -> Floats:
        rows, columns, size = self.rows, self.columns, len(vector)
        below = np.bincount(rows, entries * vector[columns], size)
        above = np.bincount(columns, (rows != columns) * entries * vector[rows], size)
        return (below + above).astype(float)

    def solver(
        self, entries: Floats, is_pinned: Mask, scales: Floats, added: Floats
    ) -> Solver | None:
        """For the unknowns that aren't pinned. None unless H is positive along the rows of J.

        `added` is for the diagonal, once the matrix is scaled.
        """
        if self.latest and all(map(np.array_equal, self.latest[:3], (entries, is_pinned, added))):
            return self.latest.solve
        self.latest, own, factors = None, np.where(is_pinned, 0, scales), self._factors
        scaled = np.where(is_pinned[self.rows] | is_pinned[self.columns], 0, entries)
        diagonal = np.where(is_pinned, np.repeat([1, -1], self._counts), added)
        scaled = np.append(scaled * own[self.rows] * own[self.columns], diagonal)
        if not np.isfinite(scaled).all():
            return None
        self._matrix.set_values(np.bincount(self._places, scaled))
        try:
            _, inertia = factors.factor(self._matrix)
        except self._failure:
            return None
        if inertia is None or [inertia.n_pos, inertia.n_neg] != self._counts:
            return None
        self.latest = Factors(
            entries, is_pinned, added, lambda target: own * factors.solve(own * target)
        )
        return self.latest.solve
