"""Copying a graph into a builder, and replacing variables there.

Replacing a variable only marks what lies above it. A marked node is rebuilt when it is next asked
for, so a long chain of replacements costs time in proportion to its length.
"""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ipresolve.interval.operators import Op
from ipresolve.problem.builder import Builder, OutOfRoom, new_builder
from ipresolve.problem.graph import NONE, ExpressionGraph, Indices, Mask, indices
from ipresolve.problem.simplify import rebuild
from ipresolve.runtime.kernels.decorators import compiled, kernel

Outcome = TypeVar("Outcome")

# Nested sums are inlined this many levels at a time, as each level copies all the terms so far.
_MAX_INLINED_DEPTH = 8


def with_copy(
    graph: ExpressionGraph,
    order: Indices,
    roots: Indices,
    variable_count: int,
    work: Callable[[Builder, Indices], Outcome],
    spare: float = 0.25,
) -> Outcome:
    """Simplify the graph into a builder, and return `work(builder, each node's image there)`.

    `spare` is the share of further nodes that the builder has room for. If it fills up, everything
    starts again, so `work` must change nothing else.
    """
    sole = np.bincount(graph.edges["child"], minlength=len(graph.nodes)) == 1
    sole[roots] = False
    node_capacity = int((1 + spare) * len(order)) + 64
    # Edges grow faster than nodes, and take a quarter of the memory each.
    edge_capacity = int((1 + 2 * spare) * len(graph.edges)) + 64
    while True:
        builder = new_builder(variable_count, node_capacity, edge_capacity)
        image = indices(len(graph.nodes))
        try:
            _copy_graph(builder, graph, order, sole, image, indices(len(graph.nodes), 0))
            builder.facts["sole"][: len(builder.graph.nodes)] = False
            return work(builder, image)
        except OutOfRoom:
            node_capacity, edge_capacity = 2 * node_capacity, 2 * edge_capacity
            del builder


@kernel
def _copy_graph(
    builder: Builder,
    source: ExpressionGraph,
    order: Indices,
    sole: Mask,
    image: Indices,
    nesting: Indices,
) -> None:
    for index in order:
        node = source.nodes[index]
        if node.op == Op.VARIABLE:
            image[index] = index
            continue
        first_new = builder.used[0].nodes
        result = image[index] = rebuild(builder, source, index, image)
        facts = builder.facts[result]
        facts.sole = sole[index] and (facts.sole or result >= first_new)
        if facts.sole and builder.nodes[result].op == Op.SUM:
            for position in range(node.first, node.end):
                nesting[index] = max(nesting[index], nesting[source.edges[position].child] + 1)
            if nesting[index] > _MAX_INLINED_DEPTH:
                facts.sole, nesting[index] = False, 0


@compiled
def replace(builder: Builder, variable: int, definition: int, outdated: Indices) -> int:
    """Let the definition stand for the variable. List and count the nodes that this outdates."""
    builder.image[variable] = definition
    outdated[0], count, done = variable, 1, 0
    while done < count:
        use = builder.facts[outdated[done]].last_use
        done += 1
        while use != NONE:
            parent = builder.uses[use].parent
            if builder.image[parent] == parent:
                builder.image[parent] = NONE
                outdated[count] = parent
                count += 1
            use = builder.uses[use].previous
    return count


@kernel
def update(builder: Builder, roots: Indices, stack: Indices) -> None:
    """Overwrite each root with its `current` node."""
    for position in range(len(roots)):
        roots[position] = current(builder, roots[position], stack)


@compiled
def current(builder: Builder, root: int, stack: Indices) -> int:
    """Return the node that now stands for `root`, with every replaced variable substituted."""
    image = builder.image
    stack[0], depth = root, 1
    while depth > 0:
        index = stack[depth - 1]
        successor = image[index]
        waiting = depth
        if successor == NONE:
            for position in range(builder.nodes[index].first, builder.nodes[index].end):
                depth = _push_if_outdated(image, builder.edges[position].child, stack, depth)
        else:
            depth = _push_if_outdated(image, successor, stack, depth)
        if depth == waiting:
            depth -= 1
            if successor == NONE:
                graph = ExpressionGraph(builder.nodes, builder.edges)
                image[index] = rebuild(builder, graph, index, image)
            else:
                image[index] = image[successor]
    return image[root]


@compiled
def _push_if_outdated(image: Indices, index: int, stack: Indices, depth: int) -> int:
    successor = image[index]
    if successor != NONE and image[successor] == successor:
        return depth
    if depth == len(stack):
        raise OutOfRoom
    stack[depth] = index
    return depth + 1
