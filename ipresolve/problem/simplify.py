"""Rebuilding one node on new children, in its simplest form."""

import math

import numpy as np

from ipresolve.interval.arithmetic import is_empty
from ipresolve.interval.ball import ONE, ZERO, Ball, covering, enclosure, over, plus, times
from ipresolve.interval.operators import Op, apply, is_binary, is_unary
from ipresolve.interval.rules import forward
from ipresolve.problem.builder import Builder, append, begin, binary, commit, constant
from ipresolve.problem.graph import NONE, ExpressionGraph, Indices, operands
from ipresolve.problem.sums import NOISE, add_term, commit_sum, scaled
from ipresolve.runtime.kernels.decorators import compiled

# Factors are drawn out of a product only this far, lest the rest overflow without them.
_MODERATE = 1e30


@compiled
def rebuild(builder: Builder, source: ExpressionGraph, index: int, image: Indices) -> int:
    """The builder's node for a node of `source`, whose children are at `image` in the builder."""
    node = source.nodes[index]
    result = NONE
    if node.op == Op.SUM:
        result = _sum(builder, source, index, image)
    elif node.op == Op.IF:
        condition = builder.nodes[image[source.edges[node.first].child]]
        if condition.op == Op.CONSTANT and condition.error == 0:
            result = image[source.edges[node.first + (1 if condition.value else 2)].child]
    elif is_unary(node.op) or is_binary(node.op):
        left, right = operands(source, index)
        result = _operator(builder, node, image[left], image[right])
    if result == NONE:
        result = _copy(builder, source, index, image)
    rebuilt = builder.nodes[result]
    if rebuilt.label == NONE and rebuilt.end > rebuilt.first:
        rebuilt.label = node.label
    return result


@compiled
def _copy(builder: Builder, source: ExpressionGraph, index: int, image: Indices) -> int:
    node = source.nodes[index]
    begin(builder, node.op, (node.value, node.error))
    builder.nodes[builder.used[0].nodes].literal = node.literal and node.end > node.first
    for position in range(node.first, node.end):
        edge = source.edges[position]
        append(builder, image[edge.child], (edge.weight, edge.error))
    return commit(builder)


@compiled
def _sum(builder: Builder, source: ExpressionGraph, index: int, image: Indices) -> int:
    node = source.nodes[index]
    if node.literal:
        return _literal_sum(builder, source, index, image)
    begin(builder, Op.SUM, (node.value, node.error))
    for position in range(node.first, node.end):
        edge = source.edges[position]
        add_term(builder, image[edge.child], (edge.weight, edge.error))
    return commit_sum(builder)


@compiled
def _literal_sum(builder: Builder, source: ExpressionGraph, index: int, image: Indices) -> int:
    node = source.nodes[index]
    total = (node.value, node.error)
    for position in range(node.first, node.end):
        edge = source.edges[position]
        term = builder.nodes[image[edge.child]]
        if term.op != Op.CONSTANT:
            return NONE
        total = plus(total, times((edge.weight, edge.error), (term.value, term.error)))
    return constant(builder, total)


@compiled
def _operator(builder: Builder, node: np.record, left: int, right: int) -> int:
    """The simpler form of a unary or binary operator, or NONE if it has none."""
    a, b = builder.nodes[left], builder.nodes[right]
    if a.op == Op.CONSTANT and b.op == Op.CONSTANT:
        value = _fold(node.op, (a.value, a.error), (b.value, b.error))
        return constant(builder, value) if math.isfinite(value[1]) else NONE
    if node.literal:
        return NONE
    if node.op == Op.MULTIPLY:
        return _product(builder, left, right)
    if node.op == Op.DIVIDE and b.op == Op.CONSTANT and abs(b.value) > 2 * b.error:
        reciprocal = over(ONE, (b.value, b.error))
        return scaled(builder, left, reciprocal) if math.isfinite(reciprocal[0]) else NONE
    if node.op == Op.POWER and b.op == Op.CONSTANT and _is_whole((b.value, b.error)):
        if b.value == 0:
            return constant(builder, ONE)
        if b.value == 1:
            return left
        return binary(builder, Op.POWER, left, constant(builder, (b.value, 0.0)))
    return NONE


@compiled
def _is_whole(a: Ball) -> bool:
    return a[0] == np.floor(a[0]) and a[1] <= NOISE * abs(a[0])


@compiled
def _fold(op: int, a: Ball, b: Ball) -> Ball:
    """An operator on constants. The error is infinite if it has no definite value."""
    if op == Op.MULTIPLY:
        return times(a, b)
    if op == Op.POWER and _is_whole(b):
        b = (b[0], 0.0)
    value = apply(op, a[0], b[0])
    if (math.isinf(a[0]) or math.isinf(b[0])) and not math.isnan(value):
        return value, 0.0
    reach = forward(op, enclosure(a), enclosure(b))
    if is_empty(reach):
        return 0.0, math.inf
    if math.isnan(value) and op != Op.DIVIDE:
        # Rounding has pushed the argument just over the edge of a closed domain.
        value = reach[0] if abs(reach[0]) < abs(reach[1]) else reach[1]
    return covering(value, reach)


@compiled
def _product(builder: Builder, left: int, right: int) -> int:
    if builder.nodes[right].op == Op.CONSTANT:
        left, right = right, left
    if builder.nodes[left].op == Op.CONSTANT:
        return scaled(builder, right, (builder.nodes[left].value, builder.nodes[left].error))
    left, left_factor = _split_factor(builder, left)
    right, right_factor = _split_factor(builder, right)
    if left == right:
        product = binary(builder, Op.POWER, left, constant(builder, (2.0, 0.0)))
    else:
        product = binary(builder, Op.MULTIPLY, min(left, right), max(left, right))
    return scaled(builder, product, times(left_factor, right_factor))


@compiled
def _split_factor(builder: Builder, index: int) -> tuple[int, Ball]:
    node = builder.nodes[index]
    if node.op == Op.SUM and node.end == node.first + 1 and (node.value, node.error) == ZERO:
        edge = builder.edges[node.first]
        if 1 / _MODERATE < abs(edge.weight) < _MODERATE:
            return edge.child, (edge.weight, edge.error)
    return index, ONE
