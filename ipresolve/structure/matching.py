"""Matchings of rows to columns, and the Dulmage-Mendelsohn decomposition that they induce."""

from typing import NamedTuple

import numpy as np
import scipy

from ipresolve.runtime.arrays import Floats, Indices, Mask
from ipresolve.runtime.kernels.decorators import compiled, kernel
from ipresolve.structure.pattern import Pattern, with_short_indices

UNMATCHED = -1
_UNREACHED = -1


def maximum_matching(pattern: Pattern) -> Indices:
    """Return each row's column in a maximum matching, or UNMATCHED."""
    if pattern.shape[0] <= pattern.width:
        return _hopcroft_karp(pattern)
    return rows_of(_hopcroft_karp(pattern.transposed()), pattern.shape[0])


def rows_of(matching: Indices, width: int) -> Indices:
    """Return the row that each column is matched with, or UNMATCHED."""
    rows, matched = np.full(width, UNMATCHED, np.int32), np.flatnonzero(matching != UNMATCHED)
    rows[matching[matched]] = matched
    return rows


def dependencies(pattern: Pattern, matching: Indices) -> Pattern:
    """Return the square pattern from each row to the rows that its columns are matched with."""
    owners = rows_of(matching, pattern.width)[pattern.columns]
    return pattern._replace(columns=owners, width=len(matching)).only(owners != UNMATCHED)


def triangular_blocks(pattern: Pattern, matching: Indices) -> Indices:
    """Return each row's block in the block lower triangular form. An unmatched row is a block."""
    if len(matching) == 0:
        return matching
    # SciPy numbers the components as it completes them, so each comes after those that it needs.
    graph = dependencies(pattern, matching).matrix()
    return scipy.sparse.csgraph.connected_components(graph, connection="strong")[1]


def cheapest_matching(pattern: Pattern, costs: Floats) -> Indices:
    """Match every row to a column at the least total cost. Costs are by entry, and positive."""
    if pattern.shape[0] < pattern.width:
        return cheapest_matching(*_mirrored(pattern, costs))[: pattern.shape[0]]
    # SciPy first looks for any matching, which is quick only if the diagonal is one.
    order = maximum_matching(pattern)
    # Integer costs keep its search from cycling.
    parts = np.rint(costs), (pattern.rows, np.argsort(order)[pattern.columns])
    matrix = with_short_indices(scipy.sparse.csr_array(parts, shape=pattern.shape))
    return order[scipy.sparse.csgraph.min_weight_full_bipartite_matching(matrix)[1]]


def cheapest_partial_matching(
    pattern: Pattern, costs: Floats, row_costs: Floats, column_costs: Floats
) -> tuple[Indices, Indices]:
    """Return the rows and columns of the cheapest matching, where staying unmatched has a cost."""
    (height, width), transposed = pattern.shape, pattern.transposed()
    rows = np.concatenate([pattern.rows, height + transposed.rows, np.arange(height + width)])
    alone = np.append(width + np.arange(height), np.arange(width))
    columns = np.concatenate([pattern.columns, width + transposed.columns, alone])
    costs = np.concatenate([costs, np.ones(len(costs)), row_costs, column_costs])
    matching = cheapest_matching(*_square(rows, columns, costs)) if len(rows) else rows
    chosen = np.flatnonzero(matching[:height] < width)
    return chosen, matching[chosen]


def _mirrored(pattern: Pattern, costs: Floats) -> tuple[Pattern, Floats]:
    """Add a mirror image for spare columns to match: SciPy takes quadratic time unless square."""
    (height, width), diagonal = pattern.shape, np.arange(pattern.width)
    rows = np.concatenate([pattern.rows, height + pattern.columns, height + diagonal])
    columns = np.concatenate([pattern.columns, width + pattern.rows, diagonal])
    return _square(rows, columns, np.concatenate([costs, costs, np.ones(width)]))


def _square(rows: Indices, columns: Indices, costs: Floats) -> tuple[Pattern, Floats]:
    """Build a square pattern and its costs from triplets. The last row must have an entry."""
    order, size = np.argsort(rows, kind="stable"), rows.max() + 1
    start = np.searchsorted(rows[order], np.arange(size + 1))
    return Pattern(start, columns[order], np.zeros(len(order), bool), size), costs[order]


def reached_from(graph: Pattern, sources: Indices) -> Mask:
    """Mark the sources and all that they reach, in a graph whose rows lead to their columns."""
    matrix = with_short_indices(graph.matrix())
    return np.isfinite(scipy.sparse.csgraph.dijkstra(matrix, indices=sources, min_only=True))


class _AugmentingSearch(NamedTuple):
    start: Indices
    columns: Indices
    column_of: Indices
    row_of: Indices
    level: Indices  # by row: how many matched edges lead to it from an unmatched row
    cursor: Indices  # by row: the entry that its path follows, counting down
    path: Indices


def _hopcroft_karp(pattern: Pattern) -> Indices:
    """Return each row's column, or UNMATCHED, by Hopcroft and Karp's algorithm.

    SciPy's version revisits each dead end, which takes minutes on a column of 60 trays.
    """
    start, columns, (height, width) = pattern.start, pattern.columns, pattern.shape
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
    """Augment along a shortest path. Cursors never move back, so a dead end is entered once."""
    search.path[0], level = source, 0
    while level >= 0:
        row = search.path[level]
        if level == depth:
            for column in search.columns[search.start[row] : search.start[row + 1]]:
                if search.row_of[column] == UNMATCHED:
                    _flip_path(search, level, column)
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
def _flip_path(search: _AugmentingSearch, last: int, column: int) -> None:
    for level in range(last, -1, -1):
        row = search.path[level]
        search.row_of[column] = row
        column, search.column_of[row] = search.column_of[row], column


class CoarseBlock(NamedTuple):
    rows: Indices
    columns: Indices


def overdetermined(pattern: Pattern) -> CoarseBlock:
    """Return the part with more rows than columns: alternating paths from the unmatched rows."""
    matching = maximum_matching(pattern)
    graph, spare = dependencies(pattern, matching), np.flatnonzero(matching == UNMATCHED)
    if len(spare) == 0:
        return CoarseBlock(spare, spare)
    rows = np.flatnonzero(reached_from(graph, spare))
    return CoarseBlock(rows, np.flatnonzero(np.isin(rows_of(matching, pattern.width), rows)))


def underdetermined(pattern: Pattern) -> CoarseBlock:
    columns, rows = overdetermined(pattern.transposed())
    return CoarseBlock(rows, columns)
