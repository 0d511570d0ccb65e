"""Rebuilding a node on new children in its simplest form, with constants and like terms folded."""

import math

import numpy as np

from ipresolve.interval.arithmetic import is_empty
from ipresolve.interval.ball import ONE, ZERO, Ball, covering, enclosure, over, plus, times
from ipresolve.interval.operators import Op, apply, is_binary, is_unary
from ipresolve.interval.rounding import EPSILON
from ipresolve.interval.rules import forward
from ipresolve.problem.builder import (
    MANY,
    Builder,
    append,
    begin,
    binary,
    commit,
    constant,
    slot_of,
)
from ipresolve.problem.graph import NONE, ExpressionGraph, Indices, operands
from ipresolve.runtime.kernels.decorators import compiled

# Weights that cancel to this fraction of their size leave only noise, and the term goes.
CANCELLATION_NOISE = 1e-13
_MAX_ROUNDING_REMAINDER = 1e-9
# Factors are drawn out of a product only this far, lest the rest overflow without them.
_MAX_EXTRACTED_FACTOR = 1e30


@compiled
def may_be_zero(remainder: float, size: float) -> bool:
    """Return whether a remainder is only the rounding of terms of this size: 0.3 - 0.1 - 0.2."""
    return abs(remainder) <= min(4 * EPSILON * abs(size), _MAX_ROUNDING_REMAINDER)


@compiled
def add_term(builder: Builder, child: int, weight: Ball) -> None:
    """Add `weight * child` to the draft. A child that is a sum is inlined if that is cheap."""
    node, facts = builder.nodes[child], builder.facts[child]
    is_short = node.end - node.first == 1 or (facts.count < MANY and facts.nonlinear == 0)
    if node.op == Op.CONSTANT or (node.op == Op.SUM and (facts.sole or is_short)):
        add_terms_of(builder, child, weight)
    else:
        _collect(builder, child, weight)


@compiled
def add_terms_of(builder: Builder, index: int, weight: Ball) -> None:
    """Add the offset and each term of a sum, times the weight."""
    node = builder.nodes[index]
    add_offset(builder, times(weight, (node.value, node.error)))
    for position in range(node.first, node.end):
        edge = builder.edges[position]
        inner, product = builder.nodes[edge.child], times(weight, (edge.weight, edge.error))
        if inner.op == Op.CONSTANT:
            add_offset(builder, times(product, (inner.value, inner.error)))
        else:
            _collect(builder, edge.child, product)


@compiled
def add_offset(builder: Builder, value: Ball) -> None:
    draft = builder.nodes[builder.used[0].nodes]
    total, error = plus((draft.value, draft.error), value)
    if may_be_zero(total, value[0]):
        total, error = 0.0, error + 2 * abs(total)
    draft.value, draft.error = total, error


@compiled
def _collect(builder: Builder, child: int, weight: Ball) -> None:
    slot = slot_of(builder, child)
    if slot == NONE:
        append(builder, child, weight)
        return
    edge = builder.edges[slot]
    total = plus((edge.weight, edge.error), weight)
    is_noise = abs(total[0]) + total[1] < CANCELLATION_NOISE * abs(weight[0])
    edge.weight, edge.error = ZERO if is_noise else total


@compiled
def commit_sum(builder: Builder) -> int:
    """Commit the draft without its zero terms, as a constant or a bare child if it is no more."""
    draft = builder.nodes[builder.used[0].nodes]
    end, draft.end = draft.end, draft.first
    for position in range(draft.first, end):
        edge = builder.edges[position]
        if (edge.weight, edge.error) != ZERO:
            append(builder, edge.child, (edge.weight, edge.error))
    if draft.end == draft.first:
        draft.op = Op.CONSTANT
    elif draft.end == draft.first + 1 and (draft.value, draft.error) == ZERO:
        edge = builder.edges[draft.first]
        if (edge.weight, edge.error) == ONE:
            return edge.child
    return commit(builder)


@compiled
def scaled(builder: Builder, child: int, weight: Ball) -> int:
    begin(builder, Op.SUM, ZERO)
    add_term(builder, child, weight)
    return commit_sum(builder)


@compiled
def rebuild(builder: Builder, source: ExpressionGraph, index: int, image: Indices) -> int:
    """Return the builder's node for a node of `source`, whose children `image` maps there."""
    node = source.nodes[index]
    result = NONE
    if node.op == Op.SUM:
        result = _simplify_sum(builder, source, index, image)
    elif node.op == Op.IF:
        condition = builder.nodes[image[source.edges[node.first].child]]
        if condition.op == Op.CONSTANT and condition.error == 0:
            result = image[source.edges[node.first + (1 if condition.value else 2)].child]
    elif is_unary(node.op) or is_binary(node.op):
        left, right = operands(source, index)
        result = _simplify_operator(builder, node, image[left], image[right])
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
def _simplify_sum(builder: Builder, source: ExpressionGraph, index: int, image: Indices) -> int:
    node = source.nodes[index]
    if node.literal:
        return _fold_literal_sum(builder, source, index, image)
    begin(builder, Op.SUM, (node.value, node.error))
    for position in range(node.first, node.end):
        edge = source.edges[position]
        add_term(builder, image[edge.child], (edge.weight, edge.error))
    return commit_sum(builder)


@compiled
def _fold_literal_sum(builder: Builder, source: ExpressionGraph, index: int, image: Indices) -> int:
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
def _simplify_operator(builder: Builder, node: np.record, left: int, right: int) -> int:
    """Return the simpler form of a unary or binary operator, or NONE if it has none."""
    a, b = builder.nodes[left], builder.nodes[right]
    if a.op == Op.CONSTANT and b.op == Op.CONSTANT:
        value = _fold(node.op, (a.value, a.error), (b.value, b.error))
        return constant(builder, value) if math.isfinite(value[1]) else NONE
    if node.literal:
        return NONE
    if node.op == Op.MULTIPLY:
        return _simplify_product(builder, left, right)
    if node.op == Op.DIVIDE and b.op == Op.CONSTANT and abs(b.value) > 2 * b.error:
        reciprocal = over(ONE, (b.value, b.error))
        return scaled(builder, left, reciprocal) if math.isfinite(reciprocal[0]) else NONE
    if node.op == Op.POWER and b.op == Op.CONSTANT and _is_integer((b.value, b.error)):
        if b.value == 0:
            return constant(builder, ONE)
        if b.value == 1:
            return left
        return binary(builder, Op.POWER, left, constant(builder, (b.value, 0.0)))
    return NONE


@compiled
def _is_integer(a: Ball) -> bool:
    return a[0] == np.floor(a[0]) and a[1] <= CANCELLATION_NOISE * abs(a[0])


@compiled
def _fold(op: int, a: Ball, b: Ball) -> Ball:
    """Apply an operator to constants. The error is infinite if it has no definite value."""
    if op == Op.MULTIPLY:
        return times(a, b)
    if op == Op.POWER and _is_integer(b):
        b = (b[0], 0.0)
    value = apply(op, a[0], b[0])
    if (math.isinf(a[0]) or math.isinf(b[0])) and not math.isnan(value):
        return value, 0.0
    enclosed = forward(op, enclosure(a), enclosure(b))
    if is_empty(enclosed):
        return 0.0, math.inf
    if math.isnan(value) and op != Op.DIVIDE:
        # Rounding has pushed the argument just over the edge of a closed domain.
        value = enclosed[0] if abs(enclosed[0]) < abs(enclosed[1]) else enclosed[1]
    return covering(value, enclosed)


@compiled
def _simplify_product(builder: Builder, left: int, right: int) -> int:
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
        if 1 / _MAX_EXTRACTED_FACTOR < abs(edge.weight) < _MAX_EXTRACTED_FACTOR:
            return edge.child, (edge.weight, edge.error)
    return index, ONE
