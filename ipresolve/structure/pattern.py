"""A sparse pattern in which some entries are marked."""

from typing import NamedTuple

import numpy as np
import scipy

from ipresolve.runtime.arrays import Indices, Mask


class Pattern(NamedTuple):
    """Row i has the entries `start[i]` to `start[i + 1]`, in any order of their columns."""

    start: Indices
    columns: Indices
    marked: Mask
    width: int

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.start) - 1, self.width

    @property
    def lengths(self) -> Indices:
        return np.diff(self.start)

    @property
    def rows(self) -> Indices:
        """Return the row of each entry."""
        return np.repeat(np.arange(self.shape[0], dtype=np.int32), self.lengths)

    def entries(self, rows: Indices, columns: Indices) -> Indices:
        """Return the entry at each of these (row, column) places, whose rows must be distinct."""
        wanted, found = np.full((2, self.shape[0]), -1)
        wanted[rows], entry_rows = columns, self.rows
        hits = np.flatnonzero(self.columns == wanted[entry_rows])
        found[entry_rows[hits]] = hits
        return found[rows]

    def take(self, rows: Indices) -> "Pattern":
        lengths = self.start[1:][rows] - self.start[:-1][rows]
        start = np.append(0, np.cumsum(lengths)).astype(np.int32)
        entries = np.repeat(self.start[rows] - start[:-1], lengths) + np.arange(start[-1])
        return Pattern(start, self.columns[entries], self.marked[entries], self.width)

    def only(self, entries: Mask) -> "Pattern":
        start = np.append(0, np.cumsum(entries))[self.start].astype(np.int32)
        return Pattern(start, self.columns[entries], self.marked[entries], self.width)

    def with_columns(self, kept: Mask) -> "Pattern":
        """Keep only these columns, and renumber them."""
        if kept.all():
            return self
        rest, places = self.only(kept[self.columns]), np.cumsum(kept, dtype=np.int32) - 1
        return rest._replace(columns=places[rest.columns], width=int(kept.sum()))

    def transposed(self) -> "Pattern":
        order = np.argsort(self.columns, kind="stable")
        start = np.searchsorted(self.columns[order], np.arange(self.width + 1)).astype(np.int32)
        return Pattern(start, self.rows[order], self.marked[order], self.shape[0])

    def matrix(self) -> "scipy.sparse.csr_array":
        parts = np.ones(len(self.columns), bool), self.columns, self.start
        return scipy.sparse.csr_array(parts, shape=self.shape, copy=True)


def with_short_indices(matrix: "scipy.sparse.sparray") -> "scipy.sparse.csr_array":
    """Convert to CSR with 32-bit indices, since SciPy 1.11's graph algorithms refuse 64 bits."""
    matrix = matrix.tocsr()
    indices, start = (np.asarray(array, np.int32) for array in (matrix.indices, matrix.indptr))
    return scipy.sparse.csr_array((matrix.data, indices, start), shape=matrix.shape)
