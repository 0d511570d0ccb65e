"""Lower bounds on the tears of each block, for all blocks at once."""

from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from ipresolve.structure.matching import UNMATCHED, maximum_matching, rows_of
from ipresolve.structure.pattern import Pattern
from ipresolve.structure.tearing.simplify import Blocks
from ipresolve.structure.triangular import Order


def by_counts(pattern: Pattern, blocks: Blocks) -> NDArray[Any]:
    """The first pivot's row tears its other columns, and the last one's column wastes its rows."""
    heights = np.bincount(blocks.rows, minlength=blocks.number)
    widths = np.bincount(blocks.columns, minlength=blocks.number)
    column_counts = np.bincount(pattern.columns, minlength=pattern.width)
    torn = _least(pattern.lengths - 1, blocks.rows, widths)
    wasted = _least(column_counts - 1, blocks.columns, heights)
    return np.maximum(torn, widths - heights + wasted)


def by_matching(pattern: Pattern, blocks: Blocks) -> NDArray[Any]:
    """The pivots are a matching of marked entries."""
    matching = maximum_matching(pattern.only(pattern.marked))
    return blocks.total(rows_of(matching, pattern.width) == UNMATCHED)


def by_slices(pattern: Pattern, blocks: Blocks, order: Order) -> NDArray[Any]:
    """Slices of the columns need their own tears even if the other columns are known.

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
    torn = _least(counts[marks > 0] - 1, pieces.indices[marks > 0], np.bincount(slices))
    return np.bincount(keys % blocks.number, torn, blocks.number).astype(np.int64)


def _least(values: NDArray[Any], groups: NDArray[Any], ceilings: NDArray[Any]) -> NDArray[Any]:
    least = ceilings.astype(np.int64)
    np.minimum.at(least, groups, np.maximum(values, 0).astype(np.int64))
    return least
