"""Which columns follow, one row at a time, from those that are known."""

from collections import deque

import numpy as np

from ipresolve.structure.pattern import Pattern
from ipresolve.structure.triangular import BlockOrder


def implied(pattern: Pattern) -> BlockOrder:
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
