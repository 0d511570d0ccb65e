"""Lower bounds on the tears of each block, for all blocks at once."""

from typing import NamedTuple

import numpy as np
import scipy

from ipresolve.runtime.arrays import Indices
from ipresolve.runtime.budget import Budget
from ipresolve.runtime.kernels.decorators import kernel
from ipresolve.structure.matching import UNMATCHED
from ipresolve.structure.pattern import Pattern
from ipresolve.structure.tearing.simplify import Blocks
from ipresolve.structure.triangular import BlockOrder


class _Forest(NamedTuple):
    """These alternating trees grow from all unmatched rows at once."""

    queue: Indices
    roots: Indices  # by row
    parents: Indices  # by column


def by_counts(pattern: Pattern, blocks: Blocks) -> Indices:
    """Bound by the first pivot's row, which tears its other columns, and the last one's column."""
    heights = np.bincount(blocks.rows, minlength=blocks.number)
    widths = np.bincount(blocks.columns, minlength=blocks.number)
    column_counts = np.bincount(pattern.columns, minlength=pattern.width)
    torn = _group_minima(pattern.lengths - 1, blocks.rows, widths)
    wasted = _group_minima(column_counts - 1, blocks.columns, heights)
    return np.maximum(torn, widths - heights + wasted)


def by_matching(pattern: Pattern, blocks: Blocks, order: BlockOrder, budget: Budget) -> Indices:
    """Bound by a maximum matching of marked entries. Unlike SciPy's search, this one can stop."""
    feasible, height = pattern.only(pattern.marked), pattern.shape[0]
    start, columns = feasible.start.astype(np.int32), feasible.columns.astype(np.int32)
    feasible = feasible._replace(start=start, columns=columns)
    column_of, row_of = (np.full(size, UNMATCHED, np.int32) for size in pattern.shape)
    column_of[order.rows], row_of[order.columns] = order.columns, order.rows
    while not budget.exhausted:
        budget.spend(height + len(feasible.columns))
        scratch = (np.full(size, UNMATCHED, np.int32) for size in (height, height, pattern.width))
        if not _augment(feasible, column_of, row_of, _Forest(*scratch)):
            return blocks.total(row_of == UNMATCHED)
    return np.zeros(blocks.number, np.int64)


def by_slices(pattern: Pattern, blocks: Blocks, order: BlockOrder) -> Indices:
    """Bound by slices of the columns, which need tears even if the other columns are known.

    Any slices would do. These begin wherever the order has to tear.
    """
    pivots, first = pattern.take(order.rows), np.full(pattern.width, len(order.rows), np.int32)
    np.minimum.at(first, pivots.columns, pivots.rows)
    steps = np.cumsum(np.bincount(first) > 1)[first]
    keys, slices = np.unique(steps * blocks.number + blocks.columns, return_inverse=True)
    # One sum counts both the entries and the marked entries that a row has in a slice.
    unit = pattern.width + 1
    parts = 1 + unit * pattern.marked.astype(np.int64), slices[pattern.columns], pattern.start
    pieces = scipy.sparse.csr_array(parts, shape=(pattern.shape[0], len(keys)), copy=True)
    pieces.sum_duplicates()
    marks, counts = np.divmod(pieces.data, unit)
    torn = _group_minima(counts[marks > 0] - 1, pieces.indices[marks > 0], np.bincount(slices))
    return np.bincount(keys % blocks.number, torn, blocks.number).astype(np.int64)


@kernel
def _augment(pattern: Pattern, column_of: Indices, row_of: Indices, forest: _Forest) -> bool:
    """Match the root of each tree that reaches a free column. Return whether any did."""
    queue, roots, parents = forest
    done, waiting, grown = 0, 0, False
    for row in range(len(column_of)):
        if column_of[row] == UNMATCHED:
            queue[waiting] = roots[row] = row
            waiting += 1
    while done < waiting:
        row = queue[done]
        done += 1
        for entry in range(pattern.start[row], pattern.start[row + 1]):
            column = pattern.columns[entry]
            if parents[column] != UNMATCHED or column_of[roots[row]] != UNMATCHED:
                continue
            parents[column] = row
            if row_of[column] != UNMATCHED:
                queue[waiting], roots[row_of[column]] = row_of[column], roots[row]
                waiting += 1
                continue
            grown = True
            while column != UNMATCHED:
                parent = parents[column]
                row_of[column] = parent
                column_of[parent], column = column, column_of[parent]
    return grown


def _group_minima(values: Indices, groups: Indices, ceilings: Indices) -> Indices:
    least = ceilings.astype(np.int64)
    np.minimum.at(least, groups, np.maximum(values, 0).astype(np.int64))
    return least
