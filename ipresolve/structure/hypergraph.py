"""Hypergraphs as patterns: a row is an edge, and its columns are the nodes that it joins."""

from typing import NamedTuple

import numpy as np
import scipy

from ipresolve.runtime.arrays import Floats, Indices, Mask
from ipresolve.structure.pattern import Pattern

BORDER = -1  # the part of a node that all parts share
_MAX_CLIQUE_PAIRS = 50_000_000


class Edges(NamedTuple):
    """The edges are the distinct rows of a pattern that join two nodes or more."""

    pattern: Pattern
    of_rows: Indices  # by row: its edge, or -1

    def weights(self, of_rows: Floats | None = None) -> np.ndarray:
        """Sum the rows' weights by edge. By default, count the rows that each edge stands for."""
        return np.bincount(self.of_rows + 1, of_rows, self.pattern.shape[0] + 1)[1:]


def stacked(first: Pattern, second: Pattern) -> Pattern:
    start = np.append(first.start, second.start[1:] + first.start[-1])
    columns = np.append(first.columns, second.columns)
    return Pattern(start, columns, np.append(first.marked, second.marked), first.width)


def contracted(pattern: Pattern, labels: Indices, count: int) -> Pattern:
    """Merge the columns that have the same label, and drop those with a negative one."""
    pattern = pattern.only(labels[pattern.columns] >= 0)
    parts = np.ones(len(pattern.columns), bool), labels[pattern.columns], pattern.start
    matrix = scipy.sparse.csr_array(parts, shape=(pattern.shape[0], count), copy=True)
    matrix.sum_duplicates()
    return Pattern(matrix.indptr, matrix.indices, np.zeros(matrix.nnz, bool), count)


def edges_of(pattern: Pattern) -> Edges:
    """Return the edges in the order of their first rows, telling rows apart by a 64-bit hash."""
    joining = np.flatnonzero(pattern.lengths > 1)
    rows, of_rows = pattern.take(joining), np.full(pattern.shape[0], -1)
    marks = np.random.default_rng(0).integers(2**64, size=pattern.width, dtype=np.uint64)
    keys = np.add.reduceat(marks[rows.columns], rows.start[:-1]) if len(joining) else joining
    _, firsts, groups = np.unique(keys, return_index=True, return_inverse=True)
    of_rows[joining] = np.argsort(np.argsort(firsts))[groups]
    return Edges(rows.take(np.sort(firsts)), of_rows)


def counts_in(pattern: Pattern, nodes: Mask) -> Indices:
    """Count how many of these nodes each row contains."""
    return np.diff(np.append(0, np.cumsum(nodes[pattern.columns]))[pattern.start])


def nodes_in_rows(pattern: Pattern, rows: Mask) -> Mask:
    """Mark the nodes that any of these rows contains."""
    held = np.zeros(pattern.width, bool)
    held[pattern.columns[np.repeat(rows, pattern.lengths)]] = True
    return held


def spanning(pattern: Pattern, labels: Indices) -> Mask:
    """Mark the rows that contain nodes of two parts or more."""
    return contracted(pattern, labels, labels.max(initial=0) + 1).lengths > 1


def sole_parts(pattern: Pattern, labels: Indices) -> Indices:
    """Return each row's part if it has just one, and else BORDER."""
    spans = contracted(pattern, labels, labels.max(initial=0) + 1)
    return np.where(spans.lengths == 1, np.append(spans.columns, 0)[spans.start[:-1]], BORDER)


def expanded(pattern: Pattern, nodes: Mask, distance: int) -> Mask:
    """Mark these nodes and all that lie within `distance` edges of them."""
    for _ in range(distance):
        before, nodes = nodes.sum(), nodes | nodes_in_rows(pattern, counts_in(pattern, nodes) > 0)
        if nodes.sum() == before:
            break
    return nodes


def clique(pattern: Pattern, weights: Floats) -> "scipy.sparse.csr_array":
    """Return the symmetric matrix of the total weight of the edges that join each two nodes."""
    if (pattern.lengths.astype(float) ** 2).sum() > _MAX_CLIQUE_PAIRS:
        raise ValueError(
            f"an edge joins {pattern.lengths.max():,} nodes, which gives a clique graph too many "
            "pairs; use the bipartite one"
        )
    matrix = pattern.matrix().astype(float)
    pairs = scipy.sparse.triu(matrix.T @ (matrix * weights[:, None]), k=1)
    return scipy.sparse.csr_array(pairs + pairs.T)


def bipartite(pattern: Pattern, weights: Floats) -> "scipy.sparse.csr_array":
    """Return the bipartite graph's adjacency matrix, with the nodes first and then the edges."""
    parts = weights[pattern.rows], pattern.columns, pattern.start
    matrix = scipy.sparse.csr_array(parts, pattern.shape)
    return scipy.sparse.csr_array(scipy.sparse.bmat([[None, matrix.T], [matrix, None]]))
