"""Matchings of rows to columns, and the blocks that they induce."""

from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from ipresolve.structure.augment import UNMATCHED, match_rows
from ipresolve.structure.pattern import Pattern


def maximum_matching(pattern: Pattern) -> NDArray[Any]:
    """Each row's column, or UNMATCHED."""
    if pattern.shape[0] <= pattern.width:
        return match_rows(pattern.start, pattern.columns, pattern.width)
    turned = pattern.transposed()
    return rows_of(match_rows(turned.start, turned.columns, turned.width), turned.width)


def rows_of(matching: NDArray[Any], width: int) -> NDArray[Any]:
    """Each column's row, or UNMATCHED."""
    rows, matched = np.full(width, UNMATCHED, np.int32), np.flatnonzero(matching != UNMATCHED)
    rows[matching[matched]] = matched
    return rows


def dependencies(pattern: Pattern, matching: NDArray[Any]) -> Pattern:
    """A square pattern from each row to the rows that its columns are matched with."""
    owners = rows_of(matching, pattern.width)[pattern.columns]
    return pattern._replace(columns=owners, width=len(matching)).only(owners != UNMATCHED)


def triangular_blocks(pattern: Pattern, matching: NDArray[Any]) -> NDArray[Any]:
    """Each row's block in the block lower triangular form. An unmatched row is a block too."""
    if len(matching) == 0:
        return matching
    # SciPy numbers the components as it completes them, so each comes after those that it needs.
    graph = dependencies(pattern, matching).matrix()
    return scipy.sparse.csgraph.connected_components(graph, connection="strong")[1]


def cheapest_matching(pattern: Pattern, costs: NDArray[Any]) -> NDArray[Any]:
    """Each row's column, where all rows can have one. Costs are by entry, and positive."""
    # SciPy first looks for any matching, which is quick only if the diagonal is one.
    matched = maximum_matching(pattern)
    order = np.append(matched, np.setdiff1d(np.arange(pattern.width), matched))
    # And whole costs keep its search from cycling.
    parts = np.rint(costs), (pattern.rows, np.argsort(order)[pattern.columns])
    matrix = scipy.sparse.csr_array(parts, shape=pattern.shape)
    return order[scipy.sparse.csgraph.min_weight_full_bipartite_matching(matrix)[1]]


def reached_from(graph: Pattern, sources: NDArray[Any]) -> NDArray[np.bool_]:
    """In a square pattern, whose rows lead to their columns. The sources are among them."""
    return np.isfinite(
        scipy.sparse.csgraph.dijkstra(graph.matrix(), indices=sources, min_only=True)
    )
