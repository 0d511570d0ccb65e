"""The over- and under-determined parts of a pattern, after Dulmage and Mendelsohn."""

from typing import NamedTuple

import numpy as np

from ipresolve.runtime.arrays import Indices
from ipresolve.structure.matching import (
    UNMATCHED,
    dependencies,
    maximum_matching,
    reached_from,
    rows_of,
)
from ipresolve.structure.pattern import Pattern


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
