"""Enclosures of a block's residuals and derivatives over a box, in compiled code.

A node's range is EMPTY unless it is known to have a value all over the box.
"""

from typing import NamedTuple

import numpy as np

from ipresolve.interval.arithmetic import (
    EMPTY,
    Interval,
    add,
    contains,
    get,
    is_empty,
    multiply,
    put,
)
from ipresolve.interval.ball import enclosure
from ipresolve.interval.operators import Op, is_discontinuous
from ipresolve.interval.rules import derivative, forward, is_defined
from ipresolve.numerics.system import System
from ipresolve.problem.graph import NONE, ExpressionGraph, Floats, operands
from ipresolve.runtime.kernels.decorators import compiled, kernel

ZERO_RANGE = (0.0, 0.0)


class Ranges(NamedTuple):
    """This is like a `Workspace`, with a lower and an upper end for each number."""

    values: Floats  # by node; those of the unknowns and of earlier stages are the input
    gradients: Floats
    work: Floats  # by place in a block


def new_ranges(system: System, values: Floats) -> Ranges:
    widest = (system.blocks["end"] - system.blocks["first"]).max(initial=0)
    return Ranges(values, np.zeros((len(system.columns), 2)), np.zeros((widest, 2)))


@kernel
def enclose_tape(system: System, first: int, end: int, with_jacobian: bool, ranges: Ranges) -> None:
    enclose(system, first, end, with_jacobian, ranges)


@compiled
def enclose(system: System, first: int, end: int, with_jacobian: bool, ranges: Ranges) -> None:
    """Enclose these nodes of the tape. A gradient is unbounded if its node may jump on the box."""
    for index in system.tape[first:end]:
        put(ranges.values, index, _range_of(system.graph, ranges.values, index))
        if with_jacobian and not is_empty(get(ranges.values, index)):
            _differentiate(system, index, ranges)


@compiled
def _range_of(graph: ExpressionGraph, values: Floats, index: int) -> Interval:
    node = graph.nodes[index]
    if node.op == Op.VARIABLE:
        return get(values, index)
    if node.op == Op.SUM or node.op == Op.CONSTANT:
        total = enclosure((node.value, node.error))
        for edge in graph.edges[node.first : node.end]:
            term = get(values, edge.child)
            if is_empty(term):
                return EMPTY
            total = add(total, multiply(enclosure((edge.weight, edge.error)), term))
        return total
    if node.op == Op.IF:
        taken = _branch_taken(graph, values, index)
        return EMPTY if taken == NONE else get(values, graph.edges[taken].child)
    if node.op == Op.OPAQUE:
        return EMPTY
    left, right = operands(graph, index)
    x, y = get(values, left), get(values, right)
    if is_empty(x) or is_empty(y) or not is_defined(node.op, x, y):
        return EMPTY
    return forward(node.op, x, y)


@compiled
def _branch_taken(graph: ExpressionGraph, values: Floats, index: int) -> int:
    """Return the position of the edge that an IF takes, or NONE if the box doesn't decide it."""
    first = graph.nodes[index].first
    condition = get(values, graph.edges[first].child)
    if condition == ZERO_RANGE:
        return first + 2
    return NONE if is_empty(condition) or contains(condition, 0.0) else first + 1


@compiled
def _differentiate(system: System, index: int, ranges: Ranges) -> None:
    node, span = system.graph.nodes[index], system.spans[index]
    if node.op == Op.VARIABLE:
        put(ranges.gradients, span.first, (1.0, 1.0))
        return
    for entry in range(span.first, span.end):
        put(ranges.work, system.columns[entry], ZERO_RANGE)
    for position in range(node.first, node.end):
        child = system.graph.edges[position].child
        if system.stages[child] == system.stages[index]:
            factor = _partial_range(system.graph, ranges.values, index, position)
            for entry in range(system.spans[child].first, system.spans[child].end):
                column, term = system.columns[entry], multiply(factor, get(ranges.gradients, entry))
                if factor != ZERO_RANGE:  # The gradient of a branch that isn't taken may be stale.
                    put(ranges.work, column, add(get(ranges.work, column), term))
    for entry in range(span.first, span.end):
        put(ranges.gradients, entry, get(ranges.work, system.columns[entry]))


@compiled
def _partial_range(graph: ExpressionGraph, values: Floats, index: int, position: int) -> Interval:
    node, edge, z = graph.nodes[index], graph.edges[position], get(values, index)
    if node.op == Op.SUM:
        return enclosure((edge.weight, edge.error))
    if node.op == Op.IF:
        return (1.0, 1.0) if position == _branch_taken(graph, values, index) else ZERO_RANGE
    if is_discontinuous(node.op) and z[0] == z[1]:
        return ZERO_RANGE
    left, right = operands(graph, index)
    x, y, which = get(values, left), get(values, right), position - node.first
    if (node.op == Op.MIN or node.op == Op.MAX) and (x[1] < y[0] or y[1] < x[0]):
        return (1.0, 1.0) if z == (x, y)[which] else ZERO_RANGE
    return derivative(node.op, z, x, y, which)
