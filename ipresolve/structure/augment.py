"""Hopcroft and Karp's maximum matching.

SciPy's walks into each dead end again and again, which takes minutes on a column of 60 trays.
"""

from typing import NamedTuple

import numpy as np

from ipresolve.runtime.arrays import Indices
from ipresolve.runtime.kernels.decorators import compiled, kernel

UNMATCHED = -1
_UNREACHED = -1


class _AugmentingSearch(NamedTuple):
    start: Indices
    columns: Indices
    column_of: Indices
    row_of: Indices
    level: Indices  # by row: how many matched edges lead to it from an unmatched row
    cursor: Indices  # by row: the entry that its path follows, counting down
    path: Indices


def match_rows(start: Indices, columns: Indices, width: int) -> Indices:
    """Each row's column, or UNMATCHED."""
    height = len(start) - 1
    lists = (np.full(size, UNMATCHED, np.int32) for size in (height, width, height, height, height))
    search = _AugmentingSearch(start.astype(np.int32), columns.astype(np.int32), *lists)
    _match(search)
    return search.column_of


@kernel
def _match(search: _AugmentingSearch) -> None:
    depth = _find_levels(search)
    while depth != _UNREACHED:
        for row in range(len(search.column_of)):
            if search.column_of[row] == UNMATCHED:
                _augment(search, row, depth)
        depth = _find_levels(search)


@compiled
def _find_levels(search: _AugmentingSearch) -> int:
    """Return the first level at which a row has an unmatched column."""
    done, count, depth = 0, 0, _UNREACHED
    for row in range(len(search.column_of)):
        search.level[row], search.cursor[row] = _UNREACHED, search.start[row + 1]
        if search.column_of[row] == UNMATCHED:
            search.level[row], search.path[count] = 0, row
            count += 1
    while done < count and depth == _UNREACHED:
        row, done = search.path[done], done + 1
        for column in search.columns[search.start[row] : search.start[row + 1]]:
            other = search.row_of[column]
            if other == UNMATCHED:
                depth = search.level[row]
            elif search.level[other] == _UNREACHED:
                search.level[other], search.path[count] = search.level[row] + 1, other
                count += 1
    return depth


@compiled
def _augment(search: _AugmentingSearch, source: int, depth: int) -> None:
    """No cursor moves back within a phase, so a dead end is entered once."""
    search.path[0], level = source, 0
    while level >= 0:
        row = search.path[level]
        if level == depth:
            for column in search.columns[search.start[row] : search.start[row + 1]]:
                if search.row_of[column] == UNMATCHED:
                    _flip(search, level, column)
                    return
            search.level[row], level = _UNREACHED, level - 1
        elif search.cursor[row] == search.start[row]:
            search.level[row], level = _UNREACHED, level - 1
        else:
            search.cursor[row] -= 1
            other = search.row_of[search.columns[search.cursor[row]]]
            if other != UNMATCHED and search.level[other] == level + 1:
                level += 1
                search.path[level] = other


@compiled
def _flip(search: _AugmentingSearch, last: int, column: int) -> None:
    for level in range(last, -1, -1):
        row = search.path[level]
        search.row_of[column] = row
        column, search.column_of[row] = search.column_of[row], column
