"""The expression graph: two arrays of records, and the walks over them.

Variable i is node i. Except in a graph fresh from a reader, children come before their parents.
"""

from typing import Any, NamedTuple

import numpy as np

from ipresolve.interval.operators import Op, is_discontinuous
from ipresolve.runtime.arrays import Floats, Indices, Mask, Records, concatenated, record_type
from ipresolve.runtime.kernels.decorators import compiled, kernel

NONE = -1

NODE = record_type(
    op=np.uint8,
    literal=np.bool_,  # under a discontinuous operator, so it must stay as written
    first=np.int32,  # its edges are first, ..., end - 1
    end=np.int32,
    label=np.int32,  # the user's named expression that it stands for, or NONE
    value=np.float64,  # a constant, a sum's offset, or which opaque thing it is
    error=np.float64,
)
EDGE = record_type(child=np.int32, weight=np.float64, error=np.float64)


class ExpressionGraph(NamedTuple):
    nodes: Records
    edges: Records


class Parents(NamedTuple):
    """The reversed edges: the parents of node i are `nodes[start[i]:start[i + 1]]`."""

    start: Indices
    nodes: Indices


def indices(size: int, fill: int = NONE) -> Indices:
    return np.full(size, fill, np.int32)


def as_indices(*parts: Any) -> Indices:
    """Concatenate into one array of the one index type, so that no kernel is compiled twice."""
    return np.concatenate([np.asarray(part, np.int32) for part in parts])


def new_nodes(count: int) -> Records:
    nodes = np.zeros(count, NODE)
    nodes["label"] = NONE
    return nodes


def edges_of(graph: ExpressionGraph, chosen: Indices) -> tuple[Indices, Indices]:
    """Return for each edge of these nodes its parent's position in `chosen`, and its index."""
    first, end = graph.nodes["first"][chosen], graph.nodes["end"][chosen]
    parent = np.repeat(np.arange(len(chosen)), end - first)
    return parent, np.arange(len(parent)) + (end - np.cumsum(end - first))[parent]


def with_sums(
    graph: ExpressionGraph, sums: Indices, children: Indices, weights: Floats, offsets: Floats
) -> tuple[ExpressionGraph, Indices]:
    """Return the graph with a new sum for each offset, and those nodes.

    `sums` says to which of them each weighted child belongs.
    """
    nodes, edges = new_nodes(len(offsets)), np.zeros(len(sums), EDGE)
    order, lengths = np.argsort(sums, kind="stable"), np.bincount(sums, minlength=len(offsets))
    edges["child"], edges["weight"] = children[order], weights[order]
    nodes["op"], nodes["value"] = Op.SUM, offsets
    nodes["end"] = len(graph.edges) + np.cumsum(lengths)
    nodes["first"] = nodes["end"] - lengths
    added = as_indices(len(graph.nodes) + np.arange(len(offsets)))
    larger = ExpressionGraph(concatenated(graph.nodes, nodes), concatenated(graph.edges, edges))
    return larger, added


def postorder(graph: ExpressionGraph, roots: Indices, variable_count: int) -> Indices:
    """List the variables, then each node under the roots after its children."""
    size = len(graph.nodes)
    order, stack, cursor = indices(size), indices(size), indices(size)
    count = _postorder(graph, as_indices(roots), variable_count, order, stack, cursor)
    return order[:count]


@kernel
def _postorder(
    graph: ExpressionGraph,
    roots: Indices,
    count: int,
    order: Indices,
    stack: Indices,
    cursor: Indices,
) -> int:
    for variable in range(count):
        order[variable] = variable
        cursor[variable] = 0
    for root in roots:
        if cursor[root] != NONE:
            continue
        stack[0], cursor[root], depth = root, graph.nodes[root].first, 1
        while depth > 0:
            node = stack[depth - 1]
            if cursor[node] == graph.nodes[node].end:
                order[count] = node
                count += 1
                depth -= 1
                continue
            child = graph.edges[cursor[node]].child
            cursor[node] += 1
            if cursor[child] == NONE:
                stack[depth], cursor[child] = child, graph.nodes[child].first
                depth += 1
    return count


def prune(
    graph: ExpressionGraph, roots: Indices, variable_count: int
) -> tuple[ExpressionGraph, Indices]:
    """Return a copy with only the variables and what the roots need, and each node's new index."""
    order = postorder(graph, roots, variable_count)
    nodes = graph.nodes.take(order)
    pruned = ExpressionGraph(nodes, np.empty((nodes["end"] - nodes["first"]).sum(), EDGE))
    renumbered = indices(len(graph.nodes))
    renumbered[order] = np.arange(len(order))
    _copy_edges(graph.edges, renumbered, pruned)
    return pruned, renumbered


@kernel
def _copy_edges(edges: Records, renumbered: Indices, pruned: ExpressionGraph) -> None:
    count = 0
    for node in pruned.nodes:
        first, end = node.first, node.end
        node.first = count
        for position in range(first, end):
            pruned.edges[count] = edges[position]
            pruned.edges[count].child = renumbered[edges[position].child]
            count += 1
        node.end = count


def parents_of(graph: ExpressionGraph) -> Parents:
    start = indices(len(graph.nodes) + 1, 0)
    start[:-1] = np.bincount(graph.edges["child"], minlength=len(graph.nodes))
    parents = Parents(np.cumsum(start, dtype=np.int32), indices(len(graph.edges)))
    _fill_parents(graph, parents)
    return parents


@kernel
def _fill_parents(graph: ExpressionGraph, parents: Parents) -> None:
    for index in range(len(graph.nodes) - 1, -1, -1):
        for position in range(graph.nodes[index].first, graph.nodes[index].end):
            child = graph.edges[position].child
            parents.start[child] -= 1
            parents.nodes[parents.start[child]] = index


@compiled
def operands(graph: ExpressionGraph, index: int) -> tuple[int, int]:
    """Return the children of a binary node, or twice the child of a unary one."""
    node = graph.nodes[index]
    return graph.edges[node.first].child, graph.edges[node.end - 1].child


@compiled
def end_of_evaluated(graph: ExpressionGraph, index: int) -> int:
    """Return the end of those of a node's edges that are evaluated whenever the node is."""
    node = graph.nodes[index]
    if node.op == Op.IF:
        return node.first + 1
    return node.first if node.op == Op.OPAQUE else node.end


def owners(graph: ExpressionGraph, roots: Indices, branches: bool = False) -> Indices:
    """Return for each node the position of a root that always evaluates it, or NONE.

    With `branches`, a root also counts if it evaluates the node only conditionally.
    """
    owner = indices(len(graph.nodes))
    owner[roots[::-1]] = np.arange(len(roots))[::-1]
    _spread_owners(graph, owner, branches)
    return owner


@kernel
def _spread_owners(graph: ExpressionGraph, owner: Indices, branches: bool) -> None:
    for index in range(len(graph.nodes) - 1, -1, -1):
        if owner[index] != NONE:
            end = graph.nodes[index].end if branches else end_of_evaluated(graph, index)
            for position in range(graph.nodes[index].first, end):
                child = graph.edges[position].child
                if owner[child] == NONE:
                    owner[child] = owner[index]


def nodes_under(graph: ExpressionGraph, roots: Indices) -> Mask:
    """Return which nodes lie under the roots."""
    return owners(graph, roots, branches=True) != NONE


@kernel
def mark_literals(graph: ExpressionGraph, order: Indices) -> None:
    for step in range(len(order) - 1, -1, -1):
        node = graph.nodes[order[step]]
        if node.literal or is_discontinuous(node.op):
            for position in range(node.first, node.end):
                graph.nodes[graph.edges[position].child].literal = True


CONSTANT, LINEAR, NONLINEAR = range(3)


def degrees(graph: ExpressionGraph) -> Indices:
    """Classify each node as CONSTANT, LINEAR or NONLINEAR."""
    degree = indices(len(graph.nodes), CONSTANT)
    _fill_degrees(graph, degree)
    return degree


@kernel
def _fill_degrees(graph: ExpressionGraph, degree: Indices) -> None:
    for index in range(len(graph.nodes)):
        node = graph.nodes[index]
        if node.op == Op.VARIABLE:
            degree[index] = LINEAR
        for position in range(node.first, node.end):
            inner = degree[graph.edges[position].child]
            if inner != CONSTANT:
                degree[index] = max(degree[index], inner) if node.op == Op.SUM else NONLINEAR


class Lines(NamedTuple):
    """Nodes as `slope * variable + offset`. The variable is NONE where a node is anything else."""

    variable: Indices
    slope: Floats
    offset: Floats


def as_lines(graph: ExpressionGraph, roots: Indices) -> Lines:
    nodes = graph.nodes.take(roots)
    variables = np.where(nodes["op"] == Op.VARIABLE, roots, NONE)
    lines = Lines(variables, np.ones(len(roots)), np.zeros(len(roots)))
    single = np.flatnonzero((nodes["op"] == Op.SUM) & (nodes["end"] - nodes["first"] == 1))
    edges = graph.edges.take(nodes["first"][single])
    is_line = (graph.nodes["op"][edges["child"]] == Op.VARIABLE) & (edges["weight"] != 0)
    single, edges = single[is_line], edges[is_line]
    lines.variable[single] = edges["child"]
    lines.slope[single] = edges["weight"]
    lines.offset[single] = nodes["value"][single]
    return lines
