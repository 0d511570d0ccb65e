"""The passes over the expression graph from which `nlp/scale.py` finds each variable's size.

A value is *anchored* if it is a size of its own, and no remainder of a zero. Constants are, and
so is every significant term of a sum that has an anchored term. A variable that is not anchored
takes its size from its *room*: how far it may move before it rivals the terms beside it.
"""

import math
from typing import NamedTuple

import numpy as np

from ipresolve.interval.operators import Op, is_unary
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.problem.graph import ExpressionGraph, Floats, Indices, Parents, Records, operands
from ipresolve.runtime.arrays import record_type
from ipresolve.runtime.kernels.decorators import compiled, kernel

_MIN_SHARE = Tolerances.significance
_MIN_MAGNITUDE = 1e-140  # The square of a smaller size could be lost.

MEASURE = record_type(
    constant=np.float64,  # the largest of a sum's offset and of the sides set against it
    magnitude=np.float64,  # 0 while it is unknown
    average=np.float64,  # of the magnitudes of a sum's terms
    room=np.float64,
    is_anchored=np.bool_,
    has_spread=np.bool_,  # a sum that has anchored its terms
    align=True,
)


class Measures(NamedTuple):
    """A graph at one point, with what the passes have found for each node."""

    graph: ExpressionGraph
    values: Floats  # by node
    partials: Floats  # by edge
    nodes: Records  # of MEASURE


@kernel
def propagate_anchors(measures: Measures, parents: Parents, stack: Indices) -> None:
    """Anchor nodes in linear time, starting from the constants and the anchored variables.

    A variable that has a magnitude already counts as that large.
    """
    graph, depth = measures.graph, 0
    for index in range(len(graph.nodes)):
        if measures.nodes[index].is_anchored:
            stack[depth], depth = index, depth + 1
    for index in range(len(graph.nodes)):
        depth = _seed(measures, index, stack, depth)
    while depth > 0:
        index, depth = stack[depth - 1], depth - 1
        depth = _anchor_children(measures, index, stack, depth)
        for parent in parents.nodes[parents.start[index] : parents.start[index + 1]]:
            if graph.nodes[parent].op == Op.SUM:
                depth = _anchor_terms(measures, parent, stack, depth)
            elif _inherits_anchor(measures, parent):
                depth = _anchor(measures, parent, stack, depth)


@compiled
def _anchor(measures: Measures, index: int, stack: Indices, depth: int) -> int:
    value = abs(measures.values[index])
    if measures.nodes[index].is_anchored or not _MIN_MAGNITUDE < value < math.inf:
        return depth
    measures.nodes[index].is_anchored, stack[depth] = True, index
    return depth + 1


@compiled
def _seed(measures: Measures, index: int, stack: Indices, depth: int) -> int:
    node, constant = measures.graph.nodes[index], measures.nodes[index].constant
    if node.op == Op.SUM:
        return _anchor_terms(measures, index, stack, depth) if constant > 0 else depth
    if node.op == Op.CONSTANT or 0 < _MIN_SHARE * constant <= abs(measures.values[index]):
        depth = _anchor(measures, index, stack, depth)
    for position in range(node.first, node.end):
        child = measures.graph.edges[position].child
        is_sizable = _has_unitless_argument(node.op) and abs(measures.values[child]) >= _MIN_SHARE
        is_denominator = node.op == Op.DIVIDE and position > node.first
        is_negative_power = node.op == Op.POWER and _exponent(measures, index) < 0
        is_argument = node.op == Op.LOG or node.op == Op.LOG10 or node.op == Op.OPAQUE
        if is_sizable or is_denominator or is_negative_power or is_argument:
            depth = _anchor(measures, child, stack, depth)
    if is_unary(node.op) and _inherits_anchor(measures, index):
        depth = _anchor(measures, index, stack, depth)
    return depth


@compiled
def _has_unitless_argument(op: int) -> bool:
    """Return whether the operator's argument has no unit, so that 1 is its natural size."""
    is_homogeneous = op == Op.LOG or op == Op.LOG10 or op == Op.SQRT or op == Op.ABS
    return is_unary(op) and not is_homogeneous


@compiled
def _exponent(measures: Measures, index: int) -> float:
    if measures.graph.nodes[index].op == Op.SQRT:
        return 0.5
    return measures.values[operands(measures.graph, index)[1]]


@compiled
def _term(measures: Measures, position: int) -> float:
    """Return what the child of this edge contributes to its parent's value, to first order."""
    child = measures.graph.edges[position].child
    value = max(abs(measures.values[child]), measures.nodes[child].magnitude)
    return abs(measures.partials[position]) * value


@compiled
def _term_count(measures: Measures, index: int) -> int:
    node = measures.graph.nodes[index]
    return node.end - node.first + (1 if measures.nodes[index].constant > 0 else 0)


@compiled
def _anchor_terms(measures: Measures, index: int, stack: Indices, depth: int) -> int:
    node, measure = measures.graph.nodes[index], measures.nodes[index]
    if measure.has_spread:
        return depth
    measure.has_spread, total = True, measure.constant
    for position in range(node.first, node.end):
        total += _term(measures, position)
    least = _MIN_SHARE * total / max(1, _term_count(measures, index))
    for position in range(node.first, node.end):
        if _term(measures, position) >= least:
            depth = _anchor(measures, measures.graph.edges[position].child, stack, depth)
    is_cancelled = not abs(measures.values[index]) >= least
    return depth if is_cancelled else _anchor(measures, index, stack, depth)


@compiled
def _anchor_children(measures: Measures, index: int, stack: Indices, depth: int) -> int:
    node = measures.graph.nodes[index]
    if node.op == Op.SUM:
        return _anchor_terms(measures, index, stack, depth)
    for position in range(node.first, node.end):
        if _term(measures, position) >= _MIN_SHARE * abs(measures.values[index]):
            depth = _anchor(measures, measures.graph.edges[position].child, stack, depth)
    return depth


@compiled
def _inherits_anchor(measures: Measures, index: int) -> bool:
    """Return whether all its significant children are anchored, and it is no zero like log(1)."""
    node, value = measures.graph.nodes[index], abs(measures.values[index])
    for position in range(node.first, node.end):
        term = _term(measures, position)
        child = measures.nodes[measures.graph.edges[position].child]
        if term >= _MIN_SHARE * value and not child.is_anchored:
            return False
        if node.op > Op.EXP and _MIN_SHARE * term > value:
            return False
    return True


@kernel
def propagate_magnitudes(measures: Measures) -> None:
    """Find each node's magnitude from its children's. A cancelled sum is as large as its terms."""
    for index in range(len(measures.graph.nodes)):
        op, measure = measures.graph.nodes[index].op, measures.nodes[index]
        if op == Op.VARIABLE:
            continue
        value, magnitude = abs(measures.values[index]), 0.0
        if op == Op.SUM:
            magnitude = _measure_sum(measures, index)
        elif not measure.is_anchored:
            magnitude = _magnitude_of_operator(measures, index)
        if measure.is_anchored or 0 < magnitude < value:
            magnitude = value
        measure.magnitude = magnitude if _MIN_MAGNITUDE < magnitude < math.inf else 0.0


@compiled
def _measure_sum(measures: Measures, index: int) -> float:
    """Store the magnitude of a sum's average term, and return that of its largest."""
    node, measure = measures.graph.nodes[index], measures.nodes[index]
    total, largest = measure.constant, abs(node.value)
    for position in range(node.first, node.end):
        edge = measures.graph.edges[position]
        term = abs(edge.weight) * measures.nodes[edge.child].magnitude
        total, largest = total + term, max(largest, term)
    measure.average = total / max(1, _term_count(measures, index))
    return largest


@compiled
def _magnitude_of_operator(measures: Measures, index: int) -> float:
    graph, nodes = measures.graph, measures.nodes
    node, total = graph.nodes[index], 0.0
    if node.op == Op.MULTIPLY:
        left, right = operands(graph, index)
        return nodes[left].magnitude * nodes[right].magnitude
    if (node.op == Op.POWER or node.op == Op.SQRT) and _exponent(measures, index) > 0:
        return math.pow(nodes[graph.edges[node.first].child].magnitude, _exponent(measures, index))
    for position in range(node.first, node.end):
        partial = 1.0 if node.op == Op.ABS else abs(measures.partials[position])
        if partial < math.inf:
            total += partial * nodes[graph.edges[position].child].magnitude
    return total


@kernel
def propagate_room(measures: Measures, takes_largest: bool) -> None:
    """Give each node the least room that a parent leaves it, or the largest. 0 means unknown."""
    graph, nodes = measures.graph, measures.nodes
    for index in range(len(graph.nodes)):
        nodes[index].room = 0.0 if graph.nodes[index].op == Op.SUM else nodes[index].constant
    for index in range(len(graph.nodes) - 1, -1, -1):
        node, room = graph.nodes[index], nodes[index].room
        if node.op == Op.SUM:
            room = _combine_room(room, nodes[index].average, takes_largest)
        for position in range(node.first, node.end):
            child = nodes[graph.edges[position].child]
            offer = _room_of_child(measures, index, position, room)
            child.room = _combine_room(child.room, offer, takes_largest)


@compiled
def _combine_room(room: float, offer: float, takes_largest: bool) -> float:
    if not _MIN_MAGNITUDE < offer < 1 / _MIN_MAGNITUDE:
        return room
    return max(room, offer) if takes_largest or room == 0 else min(room, offer)


@compiled
def _room_of_child(measures: Measures, index: int, position: int, room: float) -> float:
    graph = measures.graph
    node, partial = graph.nodes[index], abs(measures.partials[position])
    is_first = position == node.first
    if _has_unitless_argument(node.op) or (node.op == Op.POWER and not is_first):
        return 1.0
    if node.op == Op.MULTIPLY:
        other = graph.edges[position + 1 if is_first else node.first].child
        partial = measures.nodes[other].magnitude
    elif node.op == Op.POWER or node.op == Op.SQRT:
        exponent = _exponent(measures, index)
        return math.pow(room, 1 / exponent) if exponent > 0 else 0.0
    elif node.op == Op.ABS or node.op == Op.MIN or node.op == Op.MAX:
        return room
    elif not (node.op == Op.SUM or node.op == Op.IF or (node.op == Op.DIVIDE and is_first)):
        return 0.0
    return room / partial if partial > 0 else 0.0
