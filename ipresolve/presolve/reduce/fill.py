"""Estimating how many nonzeros an elimination adds to the other rows and to the Hessian.

Pivots come in triangular order, so a variable's uses are still those of the pattern when its turn
comes. Only the width of its definition depends on what went before.
"""

from typing import NamedTuple

import numpy as np

from ipresolve.problem.builder import OutOfRoom
from ipresolve.problem.graph import NONE, Indices, indices
from ipresolve.runtime.kernels.decorators import compiled
from ipresolve.structure.pattern import Pattern


class FillCounts(NamedTuple):
    widest: Indices  # by variable: how many variables its definition may have, or NONE for any
    first: Indices  # by variable: where its definition's variables are listed, or NONE
    end: Indices
    slot: Indices  # by variable: its latest place in the list
    listed: Indices
    used: Indices  # one entry: how much of the list is taken


def widest_definitions(uses: Pattern, is_bounded: np.ndarray, max_fill: int) -> Indices:
    """A definition of w variables adds w - 1 to each use, and w**2 - 1 if one is nonlinear."""
    others = np.bincount(uses.columns, minlength=uses.width) - 1 + is_bounded
    is_nonlinear = np.bincount(uses.columns[~uses.marked], minlength=uses.width) > 0
    linear = 1 + max_fill // np.maximum(others, 1)
    quadratic = (np.sqrt((others + 2.0) ** 2 + 4 * max_fill) - others) // 2
    return np.where(others > 0, np.where(is_nonlinear, quadratic, linear), NONE).astype(np.int32)


def new_fill_counts(widest: Indices, room: int) -> FillCounts:
    first, end, slot = (indices(len(widest)) for _ in range(3))
    return FillCounts(widest, first, end, slot, indices(room), indices(1, 0))


@compiled
def fits(fill: FillCounts, pattern: Pattern, row: int, variable: int) -> bool:
    """Whether the definition by this row is narrow enough. If so, `enter` may follow."""
    first = end = fill.used[0]
    if fill.widest[variable] != NONE:
        for entry in range(pattern.start[row], pattern.start[row + 1]):
            column = pattern.columns[entry]
            if fill.first[column] != NONE:
                for place in range(fill.first[column], fill.end[column]):
                    end = _include(fill, fill.listed[place], end)
            elif column != variable:
                end = _include(fill, column, end)
            if end - first > fill.widest[variable]:
                return False
    fill.end[variable] = end
    return True


@compiled
def enter(fill: FillCounts, variable: int) -> None:
    fill.first[variable], fill.used[0] = fill.used[0], fill.end[variable]


@compiled
def _include(fill: FillCounts, variable: int, end: int) -> int:
    slot = fill.slot[variable]
    if fill.used[0] <= slot < end and fill.listed[slot] == variable:
        return end
    if end == len(fill.listed):
        raise OutOfRoom
    fill.listed[end], fill.slot[variable] = variable, end
    return end + 1
