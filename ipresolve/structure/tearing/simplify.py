"""Making a pattern smaller, and splitting it, without losing a pivot."""

from typing import NamedTuple

import numpy as np
import scipy

from ipresolve.runtime.arrays import Indices, Mask
from ipresolve.runtime.budget import Budget
from ipresolve.runtime.kernels.decorators import compiled, kernel
from ipresolve.structure.pattern import Pattern
from ipresolve.structure.tearing.elimination import (
    FREE,
    BipartiteGraph,
    eliminate,
    graph_of,
    transposed,
)

# A round takes linear time, so another is worth it only while the pattern shrinks this much.
_MAX_REMAINING_SHARE = 0.97


class Blocks(NamedTuple):
    """This labels each row and column with its block. No entry joins two blocks."""

    rows: Indices
    columns: Indices
    number: int

    def total(self, columns: Mask) -> Indices:
        """Count how many of these columns each block has."""
        return np.bincount(self.columns[columns], minlength=self.number)


class Core(NamedTuple):
    """A core is what is left of a pattern. Its tears and the forced ones tear the whole."""

    pattern: Pattern
    columns: Indices
    forced: Mask

    def expand(self, tears: Mask) -> Mask:
        whole = self.forced.copy()
        whole[self.columns[tears]] = True
        return whole

    def then(self, inner: "Core") -> "Core":
        return Core(inner.pattern, self.columns[inner.columns], self.expand(inner.forced))


def peel(pattern: Pattern, graph: BipartiteGraph) -> tuple[Core, Indices]:
    """Remove lines with no marked entry, or with nothing but one. Also return the rows kept."""
    _, active, unused = eliminate(graph, FREE, FREE)
    rows, columns = np.flatnonzero(active[: graph.height]), active[graph.height :]
    rest = pattern.take(rows).with_columns(columns)
    return Core(rest, np.flatnonzero(columns), unused[graph.height :] & ~columns), rows


def split(pattern: Pattern) -> tuple[Pattern, Blocks]:
    """Remove the entries that lie on no cycle under any choice of pivots, and label the blocks.

    A column leads to each row that holds it, and a row to each column that it may give. Unlike
    the block triangular form, the strong components of that graph depend on no matching.
    """
    height, size = pattern.shape[0], sum(pattern.shape)
    feasible, by_column = pattern.only(pattern.marked), transposed(pattern)
    start = np.append(feasible.start, by_column.start[1:] + len(feasible.columns))
    heads = np.append(feasible.columns + height, by_column.columns)
    arcs = scipy.sparse.csr_array((np.ones(len(heads)), heads, start), shape=(size, size))
    number, labels = scipy.sparse.csgraph.connected_components(arcs, connection="strong")
    blocks = Blocks(labels[:height], labels[height:], number)
    if number > 1:
        pattern = pattern.only(blocks.rows[pattern.rows] == blocks.columns[pattern.columns])
    return pattern, blocks


def shrink(pattern: Pattern, budget: Budget) -> Core:
    """Merge, split and peel, round after round."""
    core = Core(pattern, np.arange(pattern.width), np.zeros(pattern.width, bool))
    while core.pattern.width and not budget.exhausted:
        before = len(core.pattern.columns)
        for step in (_merge_columns, _merge_rows, _split_and_peel):
            if not budget.exhausted:
                core = core.then(step(core.pattern))
        if len(core.pattern.columns) > _MAX_REMAINING_SHARE * before:
            break
    return core


def _merge_entries(
    rows: Indices, columns: Indices, marked: Mask, shape: tuple[int, int]
) -> Pattern:
    """Merge entries that coincide into an unmarked one, as its row has the unknown twice."""
    weights = np.where(marked, 1, 2).astype(np.int32)
    matrix = scipy.sparse.csr_array((weights, (rows, columns)), shape=shape)
    return Pattern(matrix.indptr, matrix.indices, matrix.data == 1, shape[1])


def _split_and_peel(pattern: Pattern) -> Core:
    pattern = split(pattern)[0]
    return peel(pattern, graph_of(pattern))[0]


def _merge_columns(pattern: Pattern) -> Core:
    """Merge the columns of each row of just two entries, both marked: either gives the other."""
    roots, spent = _doubleton_forest(pattern)
    kept = roots == np.arange(pattern.width)
    if spent.any():
        merged = _merge_entries(pattern.rows, roots[pattern.columns], pattern.marked, pattern.shape)
        pattern = merged.take(np.flatnonzero(~spent)).with_columns(kept)
    return Core(pattern, np.flatnonzero(kept), np.zeros(len(kept), bool))


def _merge_rows(pattern: Pattern) -> Core:
    """Merge the two rows of each column that is in no others, and is marked in both."""
    roots, spent = _doubleton_forest(transposed(pattern))
    if spent.any():
        merged = _merge_entries(roots[pattern.rows], pattern.columns, pattern.marked, pattern.shape)
        pattern = merged.with_columns(~spent)
    return Core(pattern, np.flatnonzero(~spent), np.zeros(len(spent), bool))


def _doubleton_forest(pattern: Pattern) -> tuple[Indices, Mask]:
    """Span the rows of two marked entries by a forest. Return each column's root, and its rows."""
    rows = np.flatnonzero(pattern.lengths == 2)
    rows = rows[pattern.marked[pattern.start[rows]] & pattern.marked[pattern.start[rows] + 1]]
    ends = pattern.columns[pattern.start[rows, None] + np.arange(2)].astype(np.int32)
    roots, joins = np.arange(pattern.width, dtype=np.int32), np.zeros(len(rows), bool)
    _unite(ends, roots, joins)
    spent = np.zeros(pattern.shape[0], bool)
    spent[rows[joins]] = True
    return roots, spent


@kernel
def _unite(ends: Indices, roots: Indices, joins: Mask) -> None:
    for pair in range(len(ends)):
        first, second = _root(roots, ends[pair, 0]), _root(roots, ends[pair, 1])
        joins[pair] = first != second
        roots[second] = first
    for column in range(len(roots)):
        roots[column] = _root(roots, column)


@compiled
def _root(roots: Indices, column: int) -> int:
    while roots[column] != column:
        roots[column] = roots[roots[column]]
        column = roots[column]
    return column
