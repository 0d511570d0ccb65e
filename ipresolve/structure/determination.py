"""The over- and under-determined parts of a pattern, after Dulmage and Mendelsohn."""

from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from ipresolve.structure.matching import UNMATCHED, dependencies, maximum_matching, rows_of
from ipresolve.structure.pattern import Pattern


class Part(NamedTuple):
    rows: NDArray[Any]
    columns: NDArray[Any]


def overdetermined(pattern: Pattern) -> Part:
    """What alternating paths reach from the unmatched rows. It has more rows than columns."""
    matching = maximum_matching(pattern)
    graph, spare = dependencies(pattern, matching), np.flatnonzero(matching == UNMATCHED)
    if len(spare) == 0:
        return Part(spare, spare)
    distance = scipy.sparse.csgraph.dijkstra(graph.matrix(), indices=spare, min_only=True)
    rows = np.flatnonzero(np.isfinite(distance))
    return Part(rows, np.flatnonzero(np.isin(rows_of(matching, pattern.width), rows)))


def underdetermined(pattern: Pattern) -> Part:
    columns, rows = overdetermined(pattern.transposed())
    return Part(rows, columns)
