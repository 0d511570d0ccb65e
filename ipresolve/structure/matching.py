"""Matchings of rows to columns, and the blocks that they induce."""

import numpy as np
import scipy

from ipresolve.runtime.arrays import Floats, Indices, Mask
from ipresolve.structure.augment import UNMATCHED, match_rows
from ipresolve.structure.pattern import Pattern
from ipresolve.structure.short_indices import with_short_indices


def maximum_matching(pattern: Pattern) -> Indices:
    """Each row's column, or UNMATCHED."""
    if pattern.shape[0] <= pattern.width:
        return match_rows(pattern.start, pattern.columns, pattern.width)
    turned = pattern.transposed()
    return rows_of(match_rows(turned.start, turned.columns, turned.width), turned.width)


def rows_of(matching: Indices, width: int) -> Indices:
    """Each column's row, or UNMATCHED."""
    rows, matched = np.full(width, UNMATCHED, np.int32), np.flatnonzero(matching != UNMATCHED)
    rows[matching[matched]] = matched
    return rows


def dependencies(pattern: Pattern, matching: Indices) -> Pattern:
    """A square pattern from each row to the rows that its columns are matched with."""
    owners = rows_of(matching, pattern.width)[pattern.columns]
    return pattern._replace(columns=owners, width=len(matching)).only(owners != UNMATCHED)


def triangular_blocks(pattern: Pattern, matching: Indices) -> Indices:
    """Each row's block in the block lower triangular form. An unmatched row is a block too."""
    if len(matching) == 0:
        return matching
    # SciPy numbers the components as it completes them, so each comes after those that it needs.
    graph = dependencies(pattern, matching).matrix()
    return scipy.sparse.csgraph.connected_components(graph, connection="strong")[1]


def cheapest_matching(pattern: Pattern, costs: Floats) -> Indices:
    """Each row's column, where all rows can have one. Costs are by entry, and positive."""
    if pattern.shape[0] < pattern.width:
        return cheapest_matching(*_mirrored(pattern, costs))[: pattern.shape[0]]
    # SciPy first looks for any matching, which is quick only if the diagonal is one.
    order = maximum_matching(pattern)
    # And whole costs keep its search from cycling.
    parts = np.rint(costs), (pattern.rows, np.argsort(order)[pattern.columns])
    matrix = with_short_indices(scipy.sparse.csr_array(parts, shape=pattern.shape))
    return order[scipy.sparse.csgraph.min_weight_full_bipartite_matching(matrix)[1]]


def cheapest_partial_matching(
    pattern: Pattern, costs: Floats, of_rows: Floats, of_columns: Floats
) -> tuple[Indices, Indices]:
    """Rows and their columns, where each may stay unmatched at its own cost."""
    (height, width), turned = pattern.shape, pattern.transposed()
    rows = np.concatenate([pattern.rows, height + turned.rows, np.arange(height + width)])
    alone = np.append(width + np.arange(height), np.arange(width))
    columns = np.concatenate([pattern.columns, width + turned.columns, alone])
    costs = np.concatenate([costs, np.ones(len(costs)), of_rows, of_columns])
    matching = cheapest_matching(*_square(rows, columns, costs)) if len(rows) else rows
    chosen = np.flatnonzero(matching[:height] < width)
    return chosen, matching[chosen]


def _mirrored(pattern: Pattern, costs: Floats) -> tuple[Pattern, Floats]:
    """Square, since SciPy takes quadratic time otherwise. A spare column pairs with its image."""
    (height, width), own = pattern.shape, np.arange(pattern.width)
    rows = np.concatenate([pattern.rows, height + pattern.columns, height + own])
    columns = np.concatenate([pattern.columns, width + pattern.rows, own])
    return _square(rows, columns, np.concatenate([costs, costs, np.ones(width)]))


def _square(rows: Indices, columns: Indices, costs: Floats) -> tuple[Pattern, Floats]:
    """The last row has an entry."""
    order, size = np.argsort(rows, kind="stable"), rows.max() + 1
    start = np.searchsorted(rows[order], np.arange(size + 1))
    return Pattern(start, columns[order], np.zeros(len(order), bool), size), costs[order]


def reached_from(graph: Pattern, sources: Indices) -> Mask:
    """In a square pattern, whose rows lead to their columns. The sources are among them."""
    matrix = with_short_indices(graph.matrix())
    return np.isfinite(scipy.sparse.csgraph.dijkstra(matrix, indices=sources, min_only=True))
