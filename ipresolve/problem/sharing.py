"""Which nodes a writer should state once, under a name, instead of at each use."""

import numpy as np

from ipresolve.interval.operators import Op, is_comparison
from ipresolve.problem.graph import NONE, ExpressionGraph, as_lines, indices, nodes_under
from ipresolve.problem.problem import Problem
from ipresolve.runtime.arrays import Indices, Mask
from ipresolve.runtime.kernels.decorators import kernel

# A shared expression of up to this many nodes is cheaper to repeat than to name.
_MAX_REPEATED_NODES = 12


def defined_variables(problem: Problem) -> Indices:
    """Return by node a variable that it defines, or NONE. Constants and lines don't count."""
    graph, nodes = problem.graph, problem.variables["node"]
    is_plain = (as_lines(graph, nodes).variable != NONE) | (graph.nodes["op"][nodes] == Op.CONSTANT)
    defined = np.flatnonzero(~is_plain)[::-1]
    definer = indices(len(graph.nodes))
    definer[nodes[defined]] = defined
    return definer


def worth_naming(problem: Problem, roots: Indices) -> Mask:
    """Select the definitions, and the shared nodes that are large or that the user has named."""
    graph = problem.graph
    nodes = graph.nodes
    used_edges = np.repeat(nodes_under(graph, roots), nodes["end"] - nodes["first"])
    uses = np.bincount(np.append(graph.edges["child"][used_edges], roots), minlength=len(nodes))
    named = defined_variables(problem) != NONE
    # A one-term definition reaches its users as a factor, so the term is what they share.
    wrappers = named & (nodes["op"] == Op.SUM) & (nodes["end"] == nodes["first"] + 1)
    notable = nodes["label"] != NONE
    notable[graph.edges["child"][nodes["first"][wrappers]]] = True
    _name_shared(graph, uses > 1, notable, named, indices(len(nodes), 1))
    return named


@kernel
def _name_shared(
    graph: ExpressionGraph, shared: Mask, notable: Mask, named: Mask, sizes: Indices
) -> None:
    for index in range(len(graph.nodes)):
        node, size = graph.nodes[index], 1
        for position in range(node.first, node.end):
            size += sizes[graph.edges[position].child]
        if size > 1 and shared[index] and not is_comparison(node.op):
            named[index] |= notable[index] or size > _MAX_REPEATED_NODES
        sizes[index] = 1 if named[index] else min(size, _MAX_REPEATED_NODES + 1)
