"""The one factorisation of a saddle-point matrix `[[H, J.T], [J, 0]]`, with its inertia."""

import threading
import weakref
from functools import cached_property
from typing import Any

import feral
import numpy as np

from ipresolve.problem.graph import Floats, Indices
from ipresolve.runtime.budget import time_left

# The default of 1e-8 loses the digits that a decision on rank needs. With 1e-2, factors fill in.
_PIVOT_THRESHOLD = 1e-4
_MULTIPLICATIONS_PER_SECOND = 2e8  # a cautious figure: a core does thirty times as many
# Multiplications that count as cheap: a fixed number, and more for each entry.
_CHEAP_WORK, _CHEAP_WORK_PER_ENTRY = 1e9, 2e4


class _Solvers(threading.local):
    """Feral's solvers must die in the thread that made them, and their owners may die in any."""

    def __init__(self) -> None:
        self.by_owner: dict[weakref.ref[SaddleMatrix], Any] = {}

    def drop_orphans(self, _: object = None) -> None:
        for owner in [owner for owner in list(self.by_owner) if owner() is None]:
            self.by_owner.pop(owner, None)


_solvers = _Solvers()


class SaddleMatrix:
    """This factorises symmetric matrices whose lower triangles have entries in these places.

    H has `width` columns. The ordering is found once, and serves the thread that has found it.
    """

    def __init__(self, rows: Indices, columns: Indices, width: int, size: int) -> None:
        self.rows, self.columns, self.width, self.size = rows, columns, width, size
        diagonal = np.arange(size, dtype=np.int64)
        keys = np.append(columns.astype(np.int64) * size + rows, diagonal * (size + 1))
        keys, self._places = np.unique(keys, return_inverse=True)
        start = np.searchsorted(keys, np.append(diagonal, size) * size).astype(np.int64)
        self._matrix = feral.CscMatrix(size, start, keys % max(1, size), np.zeros(len(keys)))
        self._key, self._balance = weakref.ref(self, _solvers.drop_orphans), np.ones(size)
        _solvers.drop_orphans()
        _solvers.by_owner[self._key] = feral.Solver(
            parallel=False, scaling="identity", pivot_threshold=_PIVOT_THRESHOLD
        )

    @property
    def bytes(self) -> int:
        """Estimate the memory that it uses."""
        return 200 * len(self._places) + 20 * (_solvers.by_owner[self._key].factor_nnz or 0)

    def is_cheap(self) -> bool:
        """Return whether its factors hardly fill in. On a mesh in three dimensions they do."""
        return self._takes_at_most(_CHEAP_WORK + _CHEAP_WORK_PER_ENTRY * len(self._places))

    def fits_time_limit(self) -> bool:
        """Return whether a factorisation, which can't be stopped, would end within the limit."""
        return self._takes_at_most(_MULTIPLICATIONS_PER_SECOND * time_left().seconds)

    def times(self, entries: Floats, vector: Floats) -> Floats:
        rows, columns = self.rows, self.columns
        below = np.bincount(rows, entries * vector[columns], self.size)
        above = np.bincount(columns, (rows != columns) * entries * vector[rows], self.size)
        return (below + above).astype(float)

    def factorize(
        self, entries: Floats, diagonal: Floats, balance: Floats | None = None
    ) -> int | None:
        """Return along how many tangents of J the Hessian is not positive, or None on a failure.

        The diagonal is added to the entries. `balance` scales rows and columns for pivoting.
        """
        if balance is not None:
            entries = entries * balance[self.rows] * balance[self.columns]
            diagonal = diagonal * balance**2
        self._balance = np.ones(self.size) if balance is None else balance
        values = np.bincount(self._places, np.append(entries, diagonal))
        if self.size == 0 or not np.isfinite(values).all():
            return None
        self._matrix.set_values(values)
        try:
            _, inertia = _solvers.by_owner[self._key].factor(self._matrix)
        except feral.FeralError:
            return None
        return None if inertia is None else max(0, self.width - inertia.n_pos)

    def solve(self, target: Floats) -> Floats:
        """Solve with the latest factors, for a vector or for each column of a matrix."""
        balance = self._balance if target.ndim == 1 else self._balance[:, None]
        return balance * _solvers.by_owner[self._key].solve(balance * target)

    def _takes_at_most(self, multiplications: float) -> bool:
        return self.size**3 <= multiplications or self._work <= multiplications

    @cached_property
    def _work(self) -> float:
        lengths = np.array(feral.analyze(self._matrix).col_counts, float)
        return float((lengths**2).sum())
