"""A hypergraph as one of NetworkX's graphs, and as the GEXF file that Gephi opens."""

from pathlib import Path
from typing import Any

import scipy

from ipresolve.formats.origin import unique_names
from ipresolve.problem.graph import Floats, Indices
from ipresolve.runtime.files import PathLike, write_atomically
from ipresolve.structure.hypergraph import bipartite, clique
from ipresolve.structure.pattern import Pattern


def projected(
    edges: Pattern, weights: Floats, names: list[str], marks: dict[str, Indices], projection: str
) -> Any:
    """Return the clique or bipartite projection, with the marks as attributes of the nodes."""
    if projection not in ("clique", "bipartite"):
        raise ValueError(f"projection must be 'clique' or 'bipartite', not {projection!r}")
    try:
        import networkx
    except ImportError as error:
        raise ImportError('this needs networkx; run pip install "ipresolve[parts]"') from error
    values = zip(*(mark.tolist() for mark in marks.values()), strict=True)
    attributes = [dict(zip(marks, row, strict=True)) for row in values]
    if projection == "bipartite":
        attributes = [node | {"bipartite": 0} for node in attributes]
        attributes += [{"bipartite": 1}] * edges.shape[0]
        names = names + [f"edge {index}" for index in range(edges.shape[0])]
    pairs = scipy.sparse.triu((clique if projection == "clique" else bipartite)(edges, weights))
    names, graph = unique_names(names), networkx.Graph()
    graph.add_nodes_from(zip(names, attributes, strict=True))
    ends = (map(names.__getitem__, end.tolist()) for end in (pairs.row, pairs.col))
    graph.add_weighted_edges_from(zip(*ends, pairs.data.astype(float).tolist(), strict=True))
    return graph


def write_gexf(graph: Any, path: PathLike) -> None:
    import networkx

    if not str(path).lower().endswith((".gexf", ".gexf.gz")):
        raise ValueError(f"{path}: Gephi knows the format by its name, which must end in .gexf")
    lines = ['<?xml version="1.0" encoding="UTF-8"?>', *networkx.generate_gexf(graph), ""]
    write_atomically({Path(path): "\n".join(lines)})
