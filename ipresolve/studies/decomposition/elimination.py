"""An order of elimination for a saddle-point matrix: part by part, and then the border.

No entry joins two parts, so a multifrontal solver factorises each part's block independently.
What they leave for the last front is the Schur complement.
"""

import numpy as np
import scipy

from ipresolve.runtime.arrays import Floats, Indices
from ipresolve.structure.hypergraph import BORDER
from ipresolve.structure.pattern import with_short_indices

_DENSE = 10  # times the root of the order: more neighbours would cost minimum degree their square


def elimination_order(
    labels: Indices, slopes: tuple[Indices, Indices], sizes: Floats, bends: tuple[Indices, Indices]
) -> Indices:
    """The matrix's indices, which have these parts, in that order.

    The Jacobian has entries of these sizes at `slopes`, and the Hessian has its own at `bends`.
    """
    is_inner = labels != BORDER
    is_own = is_inner[slopes[0]] & is_inner[slopes[1]]
    groups = _pivots(len(labels), slopes[0][is_own], slopes[1][is_own], sizes[is_own])
    first, second = (np.append(*ends) for ends in zip(slopes, bends, strict=True))
    is_kept = is_inner[first] & is_inner[second]
    ranks = _by_minimum_degree(groups[first[is_kept]], groups[second[is_kept]], groups.max() + 1)
    return np.lexsort((ranks[groups], labels, ~is_inner))


def _pivots(count: int, rows: Indices, columns: Indices, sizes: Floats) -> Indices:
    """By index: its group. A row has a zero on the diagonal, so it is paired with a variable."""
    order = np.lexsort((-sizes, rows))  # The matching tries a row's entries in their order.
    start = np.searchsorted(rows[order], np.arange(count + 1))
    matrix = scipy.sparse.csr_array((np.ones(len(rows)), columns[order], start), (count, count))
    mates = scipy.sparse.csgraph.maximum_bipartite_matching(with_short_indices(matrix), "column")
    return np.unique(np.where(mates >= 0, mates, np.arange(count)), return_inverse=True)[1]


def _by_minimum_degree(first: Indices, second: Indices, count: int) -> Indices:
    """By node of the graph with these edges: its rank."""
    graph = scipy.sparse.csr_array((np.ones(len(first)), (first, second)), (count, count))
    graph = graph + graph.T
    is_sparse = np.diff(graph.indptr) <= _DENSE * np.sqrt(count)
    graph, ranks = graph[is_sparse][:, is_sparse], np.full(count, count)
    # SciPy tells SuperLU's order only with factors, so we ask for the least that can't fail.
    dominant = graph + scipy.sparse.diags(graph.sum(axis=1) + 1)
    ranks[is_sparse] = scipy.sparse.linalg.spilu(
        with_short_indices(dominant).tocsc(),
        drop_tol=1,
        fill_factor=1,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    ).perm_c
    return ranks
