"""The external partitioners. Each takes a hypergraph and integer weights, and returns the parts."""

import functools
import threading
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.util import find_spec
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy

from ipresolve.runtime.arrays import Indices
from ipresolve.runtime.threads import usable_cores
from ipresolve.structure.hypergraph import bipartite, clique
from ipresolve.structure.pattern import Pattern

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
