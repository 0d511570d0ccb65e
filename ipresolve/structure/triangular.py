"""Large lower triangular submatrices, whose rows can be solved one at a time.

`greedy` and `by_matching` are Algorithms 1 and 2 of Naik, Biegler, Bent and Parker.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from ipresolve.runtime.arrays import Indices, Mask
from ipresolve.runtime.kernels.decorators import kernel
from ipresolve.structure.matching import UNMATCHED, maximum_matching, rows_of, triangular_blocks
from ipresolve.structure.pattern import Pattern


class BlockOrder(NamedTuple):
    """The pivots are in sequence: no row contains the column of a later pivot."""

    rows: Indices
    columns: Indices


def greedy(pattern: Pattern, rows: Indices | None = None) -> BlockOrder:
    """Give each row in turn its first marked column that no earlier pivot row contains."""
    rows = (np.arange(pattern.shape[0]) if rows is None else rows).astype(np.int32)
    columns = np.full(len(rows), UNMATCHED, np.int32)
    _choose_pivots(pattern, rows, columns, np.zeros(pattern.width, bool))
    return BlockOrder(rows[columns != UNMATCHED], columns[columns != UNMATCHED])


@kernel
def _choose_pivots(pattern: Pattern, rows: Indices, chosen: Indices, held: Mask) -> None:
    for position in range(len(rows)):
        first, end = pattern.start[rows[position]], pattern.start[rows[position] + 1]
        for entry in range(first, end):
            if pattern.marked[entry] and not held[pattern.columns[entry]]:
                chosen[position] = pattern.columns[entry]
                for other in range(first, end):
                    held[pattern.columns[other]] = True
                break


def by_matching(pattern: Pattern) -> tuple[BlockOrder, int, int]:
    """Run `greedy` within each block of a maximum matching of the marked entries.

    Also return Theorem 3.2's bounds: each block gives a pivot, and no order outgrows the matching.
    """
    matching = maximum_matching(pattern.only(pattern.marked))
    blocks, matched = triangular_blocks(pattern, matching), np.flatnonzero(matching != UNMATCHED)
    owners = rows_of(matching, pattern.width)[pattern.columns]
    in_block = (owners != UNMATCHED) & (blocks[owners] == blocks[pattern.rows])
    rows = matched[np.argsort(blocks[matched], kind="stable")]
    order = greedy(pattern._replace(marked=pattern.marked & in_block), rows)
    return order, len(np.unique(blocks[matched])), len(matched)


def implied_order(pattern: Pattern) -> BlockOrder:
    """Let each row with one unknown column left determine it, in breadth-first order.

    Tearing's `eliminate` goes depth first, and may reach a column by a long way round.
    """
    by_column, is_open = pattern.transposed(), np.ones(pattern.width, bool)
    counts, found = pattern.lengths, []
    ready = deque(np.flatnonzero(counts == 1).tolist())
    while ready:
        row = ready.popleft()
        columns = pattern.columns[pattern.start[row] : pattern.start[row + 1]]
        for column in columns[is_open[columns]].tolist():
            is_open[column] = False
            found.append((row, column))
            holders = by_column.columns[by_column.start[column] : by_column.start[column + 1]]
            counts[holders] -= 1
            ready.extend(holders[counts[holders] == 1].tolist())
    return BlockOrder(*np.array(found, int).reshape(-1, 2).T)
