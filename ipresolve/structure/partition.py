"""Dividing a hypergraph's nodes into parts and a shared border, by Mt-KaHyPar or METIS."""

import functools
import heapq
import threading
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.util import find_spec
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy

from ipresolve.runtime.arrays import Floats, Indices, Mask
from ipresolve.runtime.threads import usable_cores
from ipresolve.structure.hypergraph import BORDER, bipartite, clique, contracted, edges_of
from ipresolve.structure.pattern import Pattern, with_short_indices

OBJECTIVES = ("cut", "connectivity")
_MAX_CLIQUE_NODES = 8  # METIS gets a longer edge as a star
_lock = threading.Lock()  # Both keep their random state in the process.


class PartSpec(NamedTuple):
    count: int  # type: ignore[assignment]
    imbalance: float = 0.1
    seed: int = 0
    objective: str = "cut"
    partitioner: str | None = None
    is_rough: bool = False  # Any small cut will do.


Partitioner = Callable[[Pattern, Indices, Indices, PartSpec], Sequence[int]]


def partitioner_for(name: str | None) -> Partitioner:
    """Return the named partitioner, or by default the best that is installed."""
    known = {"mtkahypar": ("mtkahypar", _by_kahypar), "metis": ("pymetis", _by_metis)}
    if name is not None and name not in known:
        raise ValueError(f"partitioner must be 'mtkahypar', 'metis' or None, not {name!r}")
    for module, function in [known[name]] if name else known.values():
        if find_spec(module) is not None:
            return function
    wanted = known[name][0] if name else "mtkahypar or pymetis"
    raise ImportError(f'partitioning needs {wanted}; run pip install "ipresolve[parts]"')


@functools.cache
def _kahypar() -> Any:
    return import_module("mtkahypar").initialize(usable_cores(), False)


def _by_kahypar(
    edges: Pattern, sizes: Indices, weights: Indices, request: PartSpec
) -> Sequence[int]:
    """Run Mt-KaHyPar, whose deterministic preset gives the same parts on any number of cores."""
    module, pins, start = import_module("mtkahypar"), edges.columns.tolist(), edges.start.tolist()
    lists = [pins[first:end] for first, end in pairwise(start)]
    objective = module.Objective.CUT if request.objective == "cut" else module.Objective.KM1
    with _lock:
        context = _kahypar().context_from_preset(module.PresetType.DETERMINISTIC)
        context.set_partitioning_parameters(request.count, request.imbalance, objective)
        context.logging = False
        module.set_seed(request.seed)
        given = edges.width, len(lists), lists, sizes.tolist(), weights.tolist()
        # In Mt-KaHyPar 1.5 the result points into the hypergraph without keeping it alive.
        hypergraph = _kahypar().create_hypergraph(context, *given)
        return hypergraph.partition(context).get_partition()


def _by_metis(edges: Pattern, sizes: Indices, weights: Indices, request: PartSpec) -> Sequence[int]:
    """Run METIS on a graph in which cutting one node off an edge costs about the edge's weight."""
    module, is_short = import_module("pymetis"), edges.lengths <= _MAX_CLIQUE_NODES
    short, long = np.flatnonzero(is_short), np.flatnonzero(~is_short)
    pairs = clique(edges.take(short), weights[short] / (edges.lengths[short] - 1))
    pairs.resize(2 * [edges.width + len(long)])
    graph = scipy.sparse.csr_array(pairs + bipartite(edges.take(long), weights[long]))
    options = module.Options(seed=request.seed, ufactor=max(1, int(1000 * request.imbalance)))
    options.objtype = module.ObjType.CUT if request.objective == "cut" else module.ObjType.VOL
    with _lock:
        found = module.part_graph(
            request.count,
            module.CSRAdjacency(graph.indptr, graph.indices),
            vweights=np.append(sizes, np.zeros(len(long), int)),
            eweights=np.ceil(4 * graph.data).astype(int),
            recursive=False,
            options=options,
        )
    return found.vertex_part[: edges.width]


UNKNOWN = -2  # the part of a node that is to follow its neighbours
_HUB_DEGREE_RATIO = 8  # A node in this many times the mean number of rows may be in the border.
# With fewer parts, an ordinary node may touch them all by chance. It then needs this share of rows.
_MANY_PARTS, _MIN_HUB_ROW_SHARE = 5, 0.02
_CHAIN_TO_LAYER, _SLICE_TO_LAYER = 500, 10  # least sizes, relative to the widest layer
_MAX_TOTAL_WEIGHT = 10_000_000  # in all, which keeps the partitioners' sums within 32 bits


def partition(rows: Pattern, sizes: Floats, weights: Floats, request: PartSpec) -> Indices:
    """Return each node's part, given enough nodes for all. Sizes are by node, weights by row."""
    degrees = np.bincount(rows.columns, minlength=rows.width) / np.maximum(1, sizes)
    is_hub = degrees > _HUB_DEGREE_RATIO * degrees.mean()
    is_hub &= (request.count >= _MANY_PARTS) | (degrees >= _MIN_HUB_ROW_SHARE * rows.shape[0])
    most = min(2 * np.sqrt(rows.width), rows.width - request.count)
    is_hub &= is_hub.sum() <= most
    labels = _partition_rest(is_hub, rows, sizes, weights, request)
    is_shared = _parts_met(rows, labels, request.count) == request.count
    if (is_hub & ~is_shared).any():
        labels = _partition_rest(is_hub & is_shared, rows, sizes, weights, request)
    elif request.count >= _MANY_PARTS and is_shared.sum() <= most:
        rest = np.where(is_shared & (sizes <= np.median(sizes)), BORDER, labels)
        labels = rest if len(np.unique(rest[rest >= 0])) == request.count else labels
    return labels


def complete_partition(rows: Pattern, labels: Indices) -> Indices:
    """Put each UNKNOWN node in the border if it meets every part, and else in the nearest part."""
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
    """Count for each node the parts in which it has a row whose other nodes all lie there."""
    spans = contracted(rows, labels, count)
    # In a row of two parts, a node is the outsider only if it is alone in its part.
    keys = rows.rows.astype(np.int64) * (count + 2) + labels[rows.columns] + 2
    _, inverse, same_part = np.unique(keys, return_inverse=True, return_counts=True)
    node_parts, lengths = labels[rows.columns], spans.lengths[rows.rows]
    totals = np.bincount(spans.rows, spans.columns, rows.shape[0])[rows.rows].astype(int)
    is_outsider = (lengths == 2) & (node_parts >= 0) & (same_part[inverse] == 1)
    is_counted = (lengths == 1) | is_outsider
    met = np.where(is_outsider, totals - node_parts, totals)[is_counted]
    pairs = np.unique(rows.columns[is_counted].astype(np.int64) * count + met)
    return np.bincount(pairs // count, minlength=rows.width)


def _partition_rest(
    is_border: Mask, rows: Pattern, sizes: Floats, weights: Floats, request: PartSpec
) -> Indices:
    kept, labels = np.flatnonzero(~is_border), np.full(rows.width, BORDER, np.int32)
    # The seed shuffles the nodes, since a deterministic partitioner may ignore its own.
    kept = np.random.default_rng(request.seed).permutation(kept) if request.seed else kept
    labels[kept] = np.arange(len(kept))
    edges = edges_of(contracted(rows, labels, len(kept)))
    given = edges.pattern, _as_integers(sizes[kept]), _as_integers(edges.weights(weights))
    labels[kept] = _nonempty_parts(*given, request)
    # Parts are numbered by their first nodes.
    firsts = np.unique(labels[labels >= 0], return_index=True)[1]
    return np.append(np.argsort(np.argsort(firsts)), BORDER)[labels].astype(np.int32)


def _nonempty_parts(edges: Pattern, sizes: Indices, weights: Indices, request: PartSpec) -> Indices:
    """Partition so that no part is empty, though a loose balance would allow that."""
    divide = partitioner_for(request.partitioner)
    if request.count in (1, edges.width) or edges.shape[0] == 0:
        labels = _consecutive_parts(sizes, request.count)
    elif (packed := _pack_components(edges, sizes, request)) is not None:
        labels = packed
    elif request.is_rough and (sliced := _slice_chain(edges, sizes, request.count)) is not None:
        labels = sliced
    else:
        labels = np.array(divide(edges, sizes, weights, request))
        if len(np.unique(labels)) < request.count:
            strict = request._replace(imbalance=min(request.imbalance, 0.5 / request.count))
            labels = np.array(divide(edges, sizes, weights, strict))
    for empty in np.setdiff1d(np.arange(request.count), labels):
        labels[np.flatnonzero(labels == np.bincount(labels).argmax())[-1]] = empty
    return labels


def _consecutive_parts(sizes: Indices, count: int) -> Indices:
    return ((np.cumsum(sizes) - sizes / 2) * count / sizes.sum()).astype(int)


def _star_graph(edges: Pattern) -> "scipy.sparse.csr_array":
    """Return a plain graph in which the first node of each edge is joined to its other nodes."""
    firsts = edges.columns[edges.start[edges.rows]]
    pairs = np.ones(len(firsts), bool), (firsts, edges.columns)
    return with_short_indices(scipy.sparse.csr_array(pairs, (edges.width, edges.width)))


def _slice_chain(edges: Pattern, sizes: Indices, count: int) -> Indices | None:
    """Slice a long chain by the distance from one end, which is far quicker than a partitioner."""
    graph, end = _star_graph(edges), 0
    for _ in range(2):
        distances = scipy.sparse.csgraph.dijkstra(graph, False, end, unweighted=True)
        end = int(distances.argmax())
    if np.isinf(distances).any():
        return None
    widest_layer = np.bincount(distances.astype(int), sizes).max()
    if widest_layer * max(_CHAIN_TO_LAYER, _SLICE_TO_LAYER * count) > sizes.sum():
        return None
    order = np.argsort(distances, kind="stable")
    return _consecutive_parts(sizes[order], count)[np.argsort(order)]


def _pack_components(edges: Pattern, sizes: Indices, request: PartSpec) -> Indices | None:
    """Assign whole components to parts if they balance, which cuts no edge at all."""
    graph = _star_graph(edges)
    count, components = scipy.sparse.csgraph.connected_components(graph, directed=False)
    if count < request.count:
        return None
    totals, parts = np.bincount(components, sizes), np.zeros(count, int)
    loads = [(0.0, part) for part in range(request.count)]
    for component in np.argsort(-totals, kind="stable").tolist():
        load, lightest = loads[0]
        parts[component] = lightest
        heapq.heapreplace(loads, (load + totals[component], lightest))
    is_balanced = max(loads)[0] <= (1 + request.imbalance) * np.ceil(sizes.sum() / request.count)
    return parts[components] if is_balanced else None


def _as_integers(weights: Floats) -> Indices:
    """Round weights to integers of at least 1, in about the same proportions."""
    total = float(weights.sum())
    if total > _MAX_TOTAL_WEIGHT or (weights != np.rint(weights)).any():
        weights = weights * (min(_MAX_TOTAL_WEIGHT, 1000 * len(weights)) / total)
    return np.maximum(1, np.rint(weights)).astype(np.int64)
