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


class Ledger(NamedTuple):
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


def new_ledger(widest: Indices, room: int) -> Ledger:
    first, end, slot = (indices(len(widest)) for _ in range(3))
    return Ledger(widest, first, end, slot, indices(room), indices(1, 0))


@compiled
def fits(ledger: Ledger, pattern: Pattern, row: int, variable: int) -> bool:
    """Whether the definition by this row is narrow enough. If so, `enter` may follow."""
    first = end = ledger.used[0]
    if ledger.widest[variable] != NONE:
        for entry in range(pattern.start[row], pattern.start[row + 1]):
            column = pattern.columns[entry]
            if ledger.first[column] != NONE:
                for place in range(ledger.first[column], ledger.end[column]):
                    end = _include(ledger, ledger.listed[place], end)
            elif column != variable:
                end = _include(ledger, column, end)
            if end - first > ledger.widest[variable]:
                return False
    ledger.end[variable] = end
    return True


@compiled
def enter(ledger: Ledger, variable: int) -> None:
    ledger.first[variable], ledger.used[0] = ledger.used[0], ledger.end[variable]


@compiled
def _include(ledger: Ledger, variable: int, end: int) -> int:
    slot = ledger.slot[variable]
    if ledger.used[0] <= slot < end and ledger.listed[slot] == variable:
        return end
    if end == len(ledger.listed):
        raise OutOfRoom
    ledger.listed[end], ledger.slot[variable] = variable, end
    return end + 1
