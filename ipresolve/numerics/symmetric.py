"""Factorising the matrix of the optimality conditions, with the inertia that tells a minimum."""

import threading
import weakref
from functools import cached_property
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from ipresolve.problem.graph import Floats, Indices, Mask

HAS_INERTIA = find_spec("feral") is not None  # It has no wheels for some systems.
_PACE = 2e8  # multiplications a second, of which a core does thirty times as many


class _Shelf(threading.local):
    """Feral's solvers must die in the thread that made them, and their owners may die in any."""

    def __init__(self) -> None:
        self.solvers: dict[weakref.ref[Saddle], Any] = {}

    def tidy(self, _: object = None) -> None:
        for owner in [owner for owner in list(self.solvers) if owner() is None]:
            self.solvers.pop(owner, None)


_shelf = _Shelf()


class Factorised(NamedTuple):
    entries: Floats
    is_pinned: Mask
    added: Floats
    scales: Floats


class Saddle:
    """Matrices `[[H, J.T], [J, 0]]` whose lower triangles have their entries in these places.

    The ordering is found once. It serves the thread that has made it.
    """

    def __init__(self, rows: Indices, columns: Indices, width: int, size: int) -> None:
        self.rows, self.columns, self.shape = rows, columns, (size, size)
        self._counts = [width, size - width]
        diagonal, feral = np.arange(size, dtype=np.int64), import_module("feral")
        keys = np.append(columns.astype(np.int64) * size + rows, diagonal * (size + 1))
        keys, self._places = np.unique(keys, return_inverse=True)
        start = np.searchsorted(keys, np.append(diagonal, size) * size).astype(np.int64)
        self._matrix = feral.CscMatrix(size, start, keys % size, np.zeros(len(keys)))
        self._key, self._failure = weakref.ref(self, _shelf.tidy), feral.FeralError
        _shelf.tidy()
        _shelf.solvers[self._key] = feral.Solver(parallel=False)
        self.latest: Factorised | None = None
        self.flat = 0
        """How many directions the last matrix had along which H isn't positive."""

    @property
    def weight(self) -> int:
        """About the bytes that it holds."""
        return 200 * len(self._places) + 20 * (_shelf.solvers[self._key].factor_nnz or 0)

    def fits_in(self, seconds: float) -> bool:
        """A factorisation can't be stopped, and may take minutes on a mesh in space."""
        return self.shape[0] ** 3 <= _PACE * seconds or self._work <= _PACE * seconds

    @cached_property
    def _work(self) -> float:
        lengths = np.array(import_module("feral").analyze(self._matrix).col_counts, float)
        return float((lengths**2).sum())

    def times(self, entries: Floats, vector: Floats) -> Floats:
        rows, columns, size = self.rows, self.columns, len(vector)
        below = np.bincount(rows, entries * vector[columns], size)
        above = np.bincount(columns, (rows != columns) * entries * vector[rows], size)
        return (below + above).astype(float)

    def factorise(self, entries: Floats, is_pinned: Mask, added: Floats, scales: Floats) -> bool:
        """For the unknowns that aren't pinned. It fails unless H is positive along the rows of J.

        `added` is for the diagonal, once the matrix is scaled.
        """
        wanted = Factorised(entries, is_pinned, added, own := np.where(is_pinned, 0, scales))
        if self.latest and all(map(np.array_equal, self.latest[:3], wanted[:3])):
            return True
        self.latest, self.flat = None, 0
        scaled = np.where(is_pinned[self.rows] | is_pinned[self.columns], 0, entries)
        diagonal = np.where(is_pinned, np.repeat([1, -1], self._counts), added)
        scaled = np.append(scaled * own[self.rows] * own[self.columns], diagonal)
        if not np.isfinite(scaled).all():
            return False
        self._matrix.set_values(np.bincount(self._places, scaled))
        try:
            _, inertia = _shelf.solvers[self._key].factor(self._matrix)
        except self._failure:
            return False
        if inertia is not None:
            self.flat = max(0, self._counts[0] - inertia.n_pos)
            self.latest = wanted if [inertia.n_pos, inertia.n_neg] == self._counts else None
        return self.latest is not None

    def solve(self, target: Floats) -> Floats:
        """By the latest factors. A pinned unknown gets zero."""
        assert self.latest is not None
        return self.latest.scales * _shelf.solvers[self._key].solve(self.latest.scales * target)
