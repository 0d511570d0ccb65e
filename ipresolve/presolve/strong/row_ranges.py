"""The range and the interval gradient of one short row, on any ranges of its variables."""

from typing import NamedTuple

import numpy as np

from ipresolve.interval.arithmetic import EMPTY, Interval, add, get, is_empty, multiply, put
from ipresolve.interval.ball import enclosure
from ipresolve.interval.operators import Op
from ipresolve.interval.rules import derivative, forward
from ipresolve.problem.graph import NONE, ExpressionGraph, Floats, Indices, indices, operands
from ipresolve.runtime.kernels.decorators import compiled

_MAX_ROW_NODES = 400


class RangeBuffers(NamedTuple):
    graph: ExpressionGraph
    ranges: Floats  # by node; the variables' are the input
    adjoints: Floats  # by node: the derivative of the root with respect to it
    paths: Indices  # by node: how many lead from the root to it, up to 2
    order: Indices  # the nodes of the current row, children first
    length: Indices  # one entry
    stack: Indices


def new_buffers(graph: ExpressionGraph, ranges: Floats) -> RangeBuffers:
    paths, length = indices(len(ranges), 0), indices(1, 0)
    order, stack = indices(_MAX_ROW_NODES), indices(2 * _MAX_ROW_NODES)
    return RangeBuffers(graph, ranges.copy(), np.zeros_like(ranges), paths, order, length, stack)


@compiled
def load_row(space: RangeBuffers, root: int) -> bool:
    """List the row's nodes. Return False if it is too long, or has a branch or an external call."""
    graph, stack = space.graph, space.stack
    for node in space.order[: space.length[0]]:
        space.paths[node] = 0
    stack[0], stack[1], depth, count = root, graph.nodes[root].first, 2, 0
    is_plain = True
    while depth > 0:
        index, position = stack[depth - 2], stack[depth - 1]
        node = graph.nodes[index]
        is_plain &= node.op != Op.IF and node.op != Op.OPAQUE and count + depth < _MAX_ROW_NODES
        if position == node.end or not is_plain:
            space.order[count], space.paths[index] = index, NONE
            count, depth = count + 1, depth - 2
            continue
        stack[depth - 1], child = position + 1, graph.edges[position].child
        if space.paths[child] == 0:
            stack[depth], stack[depth + 1] = child, graph.nodes[child].first
            depth += 2
    space.length[0] = count
    for step in range(count - 1 if is_plain else NONE, -1, -1):
        index = space.order[step]
        space.paths[index] = max(space.paths[index], 1)
        for position in range(graph.nodes[index].first, graph.nodes[index].end):
            child = graph.edges[position].child
            space.paths[child] = min(2, max(space.paths[child], 0) + space.paths[index])
    return is_plain


@compiled
def row_range(space: RangeBuffers) -> Interval:
    graph, z = space.graph, EMPTY
    for index in space.order[: space.length[0]]:
        node, z = graph.nodes[index], get(space.ranges, index)
        if node.op == Op.SUM or node.op == Op.CONSTANT:
            z = enclosure((node.value, node.error))
            for edge in graph.edges[node.first : node.end]:
                weight = enclosure((edge.weight, edge.error))
                z = add(z, multiply(weight, get(space.ranges, edge.child)))
        elif node.op != Op.VARIABLE:
            left, right = operands(graph, index)
            z = forward(node.op, get(space.ranges, left), get(space.ranges, right))
        if is_empty(z):
            return EMPTY
        put(space.ranges, index, z)
    return z


@compiled
def differentiate(space: RangeBuffers) -> bool:
    """Fill in the adjoints, in reverse mode. Return False unless all are defined on the ranges."""
    if is_empty(row_range(space)):
        return False
    graph, count = space.graph, space.length[0]
    for step in range(count):
        put(space.adjoints, space.order[step], (1.0, 1.0) if step == count - 1 else (0.0, 0.0))
    for step in range(count - 1, -1, -1):
        index = space.order[step]
        node = graph.nodes[index]
        for position in range(node.first, node.end):
            edge = graph.edges[position]
            if graph.nodes[edge.child].op == Op.CONSTANT:
                continue
            partial = enclosure((edge.weight, edge.error))
            if node.op != Op.SUM:
                left, right = operands(graph, index)
                x = get(space.ranges, left)
                y = get(space.ranges, right)
                z = get(space.ranges, index)
                partial = derivative(node.op, z, x, y, position - node.first)
                if partial == (-np.inf, np.inf) and node.op != Op.MULTIPLY:
                    return False
            chained = multiply(partial, get(space.adjoints, index))
            put(space.adjoints, edge.child, add(get(space.adjoints, edge.child), chained))
    return True
