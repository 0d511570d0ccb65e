"""Dividing a hypergraph's nodes into parts, and a border of the few that every part uses."""

import heapq

import numpy as np
import scipy

from ipresolve.runtime.arrays import Floats, Indices, Mask
from ipresolve.structure.hypergraph import BORDER, contracted, edges_of
from ipresolve.structure.partitioners import Goal, partitioner_for
from ipresolve.structure.pattern import Pattern
from ipresolve.structure.short_indices import with_short_indices

UNKNOWN = -2  # the part of a node that is to follow its neighbours
_HUB = 8  # times the mean number of rows: a node in more may belong to the border
# With fewer parts, an ordinary node may touch them all by chance. It then needs this share of rows.
_MANY_PARTS, _SHARE = 5, 0.02
_LONG, _THICK = 500, 10  # times its widest layer: a chain, and each slice of it
_MOST_WEIGHT = 10_000_000  # in all, which keeps the partitioners' sums within 32 bits


def partition(rows: Pattern, sizes: Floats, weights: Floats, goal: Goal) -> Indices:
    """By node. Sizes are by node, and weights by row. There must be nodes enough for the parts."""
    degrees = np.bincount(rows.columns, minlength=rows.width) / np.maximum(1, sizes)
    is_hub = degrees > _HUB * degrees.mean()
    is_hub &= (goal.count >= _MANY_PARTS) | (degrees >= _SHARE * rows.shape[0])
    most = min(2 * np.sqrt(rows.width), rows.width - goal.count)
    is_hub &= is_hub.sum() <= most
    labels = _without(is_hub, rows, sizes, weights, goal)
    is_shared = _parts_met(rows, labels, goal.count) == goal.count
    if (is_hub & ~is_shared).any():
        labels = _without(is_hub & is_shared, rows, sizes, weights, goal)
    elif goal.count >= _MANY_PARTS and is_shared.sum() <= most:
        rest = np.where(is_shared & (sizes <= np.median(sizes)), BORDER, labels)
        labels = rest if len(np.unique(rest[rest >= 0])) == goal.count else labels
    return labels


def completed(rows: Pattern, labels: Indices) -> Indices:
    """An UNKNOWN node joins the border if it meets every part, and else the nearest part."""
    if not (is_unknown := labels == UNKNOWN).any():
        return labels
    count, labels = max(1, labels.max() + 1), labels.copy()
    labels[is_unknown & (_parts_met(rows, labels, count) == count) & (count > 1)] = BORDER
    matrix = rows.only(labels[rows.columns] != BORDER).matrix()
    graph = with_short_indices(scipy.sparse.bmat([[None, matrix.T], [matrix, None]]))
    nearest = scipy.sparse.csgraph.dijkstra(
        graph, indices=np.flatnonzero(labels >= 0), min_only=True, return_predecessors=True
    )[2][: rows.width]
    return np.where(labels != UNKNOWN, labels, np.where(nearest >= 0, labels[nearest.clip(0)], 0))


def _parts_met(rows: Pattern, labels: Indices, count: int) -> Indices:
    """By node: in how many parts it has a row whose other nodes all lie there."""
    spans = contracted(rows, labels, count)
    # In a row of two parts, the node is the stranger only if it is alone in its own.
    keys = rows.rows.astype(np.int64) * (count + 2) + labels[rows.columns] + 2
    _, inverse, company = np.unique(keys, return_inverse=True, return_counts=True)
    own, lengths = labels[rows.columns], spans.lengths[rows.rows]
    totals = np.bincount(spans.rows, spans.columns, rows.shape[0])[rows.rows].astype(int)
    is_stranger = (lengths == 2) & (own >= 0) & (company[inverse] == 1)
    is_counted = (lengths == 1) | is_stranger
    met = np.where(is_stranger, totals - own, totals)[is_counted]
    pairs = np.unique(rows.columns[is_counted].astype(np.int64) * count + met)
    return np.bincount(pairs // count, minlength=rows.width)


def _without(
    is_aside: Mask,
    rows: Pattern,
    sizes: Floats,
    weights: Floats,
    goal: Goal,
) -> Indices:
    kept, labels = np.flatnonzero(~is_aside), np.full(rows.width, BORDER, np.int32)
    # The seed shuffles the nodes, since a deterministic partitioner may ignore its own.
    kept = np.random.default_rng(goal.seed).permutation(kept) if goal.seed else kept
    labels[kept] = np.arange(len(kept))
    edges = edges_of(contracted(rows, labels, len(kept)))
    given = edges.pattern, _whole(sizes[kept]), _whole(edges.weights(weights))
    labels[kept] = _filled(*given, goal)
    # Parts are numbered by their first nodes.
    firsts = np.unique(labels[labels >= 0], return_index=True)[1]
    return np.append(np.argsort(np.argsort(firsts)), BORDER)[labels].astype(np.int32)


def _filled(edges: Pattern, sizes: Indices, weights: Indices, goal: Goal) -> Indices:
    """No part is left empty, though a loose balance would allow it."""
    divide = partitioner_for(goal.partitioner)
    if goal.count in (1, edges.width) or edges.shape[0] == 0:
        labels = _in_turn(sizes, goal.count)
    elif (packed := _packed(edges, sizes, goal)) is not None:
        labels = packed
    elif goal.is_rough and (sliced := _sliced(edges, sizes, goal.count)) is not None:
        labels = sliced
    else:
        labels = np.array(divide(edges, sizes, weights, goal))
        if len(np.unique(labels)) < goal.count:
            strict = goal._replace(imbalance=min(goal.imbalance, 0.5 / goal.count))
            labels = np.array(divide(edges, sizes, weights, strict))
    for empty in np.setdiff1d(np.arange(goal.count), labels):
        labels[np.flatnonzero(labels == np.bincount(labels).argmax())[-1]] = empty
    return labels


def _in_turn(sizes: Indices, count: int) -> Indices:
    return ((np.cumsum(sizes) - sizes / 2) * count / sizes.sum()).astype(int)


def _stars(edges: Pattern) -> "scipy.sparse.csr_array":
    """A plain graph, in which the first node of each edge is joined to its others."""
    firsts = edges.columns[edges.start[edges.rows]]
    pairs = np.ones(len(firsts), bool), (firsts, edges.columns)
    return with_short_indices(scipy.sparse.csr_array(pairs, (edges.width, edges.width)))


def _sliced(edges: Pattern, sizes: Indices, count: int) -> Indices | None:
    """By the distance from one end, if it is a long chain. A partitioner takes far longer."""
    graph, end = _stars(edges), 0
    for _ in range(2):
        distances = scipy.sparse.csgraph.dijkstra(graph, False, end, unweighted=True)
        end = int(distances.argmax())
    if np.isinf(distances).any():
        return None
    if np.bincount(distances.astype(int), sizes).max() * max(_LONG, _THICK * count) > sizes.sum():
        return None
    order = np.argsort(distances, kind="stable")
    return _in_turn(sizes[order], count)[np.argsort(order)]


def _packed(edges: Pattern, sizes: Indices, goal: Goal) -> Indices | None:
    """Whole components, if they balance. No partitioner could cut less than nothing."""
    count, components = scipy.sparse.csgraph.connected_components(_stars(edges), directed=False)
    if count < goal.count:
        return None
    totals, parts = np.bincount(components, sizes), np.zeros(count, int)
    loads = [(0.0, part) for part in range(goal.count)]
    for component in np.argsort(-totals, kind="stable").tolist():
        load, lightest = loads[0]
        parts[component] = lightest
        heapq.heapreplace(loads, (load + totals[component], lightest))
    is_balanced = max(loads)[0] <= (1 + goal.imbalance) * np.ceil(sizes.sum() / goal.count)
    return parts[components] if is_balanced else None


def _whole(weights: Floats) -> Indices:
    """In about the same proportions, and at least 1."""
    total = float(weights.sum())
    if total > _MOST_WEIGHT or (weights != np.rint(weights)).any():
        weights = weights * (min(_MOST_WEIGHT, 1000 * len(weights)) / total)
    return np.maximum(1, np.rint(weights)).astype(np.int64)
