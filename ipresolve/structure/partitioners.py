"""The outside partitioners. Each takes a hypergraph and whole weights, and gives the parts."""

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
_LARGEST_CLIQUE = 8  # METIS gets a longer edge as a star
_lock = threading.Lock()  # Both keep their random state in the process.


class Goal(NamedTuple):
    count: int  # type: ignore[assignment]
    imbalance: float = 0.1
    seed: int = 0
    objective: str = "cut"
    partitioner: str | None = None
    is_rough: bool = False  # Any small cut will do.


Partitioner = Callable[[Pattern, Indices, Indices, Goal], Sequence[int]]


def partitioner_for(name: str | None) -> Partitioner:
    """By default the best that is installed."""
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


def _by_kahypar(edges: Pattern, sizes: Indices, weights: Indices, goal: Goal) -> Sequence[int]:
    """Its deterministic preset gives the same parts on any number of cores."""
    module, pins, start = import_module("mtkahypar"), edges.columns.tolist(), edges.start.tolist()
    lists = [pins[first:end] for first, end in pairwise(start)]
    objective = module.Objective.CUT if goal.objective == "cut" else module.Objective.KM1
    with _lock:
        context = _kahypar().context_from_preset(module.PresetType.DETERMINISTIC)
        context.set_partitioning_parameters(goal.count, goal.imbalance, objective)
        context.logging = False
        module.set_seed(goal.seed)
        given = edges.width, len(lists), lists, sizes.tolist(), weights.tolist()
        # In Mt-KaHyPar 1.5 the result points into the hypergraph without keeping it alive.
        hypergraph = _kahypar().create_hypergraph(context, *given)
        return hypergraph.partition(context).get_partition()


def _by_metis(edges: Pattern, sizes: Indices, weights: Indices, goal: Goal) -> Sequence[int]:
    """On a plain graph, in which cutting one node off an edge costs about that edge's weight."""
    module, is_short = import_module("pymetis"), edges.lengths <= _LARGEST_CLIQUE
    short, long = np.flatnonzero(is_short), np.flatnonzero(~is_short)
    pairs = clique(edges.take(short), weights[short] / (edges.lengths[short] - 1))
    pairs.resize(2 * [edges.width + len(long)])
    graph = scipy.sparse.csr_array(pairs + bipartite(edges.take(long), weights[long]))
    options = module.Options(seed=goal.seed, ufactor=max(1, int(1000 * goal.imbalance)))
    options.objtype = module.ObjType.CUT if goal.objective == "cut" else module.ObjType.VOL
    with _lock:
        found = module.part_graph(
            goal.count,
            module.CSRAdjacency(graph.indptr, graph.indices),
            vweights=np.append(sizes, np.zeros(len(long), int)),
            eweights=np.ceil(4 * graph.data).astype(int),
            recursive=False,
            options=options,
        )
    return found.vertex_part[: edges.width]
