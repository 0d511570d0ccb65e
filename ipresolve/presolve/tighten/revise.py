"""Narrowing the ranges of one node and its children against each other."""

from typing import NamedTuple

import numpy as np

from ipresolve.interval.arithmetic import (
    ENTIRE,
    Interval,
    add,
    contains,
    hull,
    intersect,
    is_empty,
    is_within,
    multiply,
    multiply_backward,
    negate,
)
from ipresolve.interval.ball import enclosure
from ipresolve.interval.operators import Op
from ipresolve.interval.rounding import INF, add_down
from ipresolve.interval.rules import backward, forward, is_defined
from ipresolve.presolve.tighten.near_misses import may_leap, spare_near_misses
from ipresolve.problem.graph import NONE, ExpressionGraph, Floats, Records, operands
from ipresolve.problem.sums import may_be_zero
from ipresolve.runtime.kernels.decorators import compiled

CELL = np.dtype(
    [
        ("lower", np.float64),
        ("upper", np.float64),
        ("owner", np.int32),  # a condition that always evaluates the node, or NONE
        ("lower_owner", np.int32),  # the condition behind each bound, or NONE
        ("upper_owner", np.int32),
        ("visits", np.int32),
        ("alerts", np.int32),  # how often its change has put others on the agenda
        ("changed_by", np.int32),  # the highest node whose revision has narrowed it
        ("integer", np.bool_),
        ("partial", np.bool_),  # the operator may be undefined somewhere in its children's ranges
        ("void", np.bool_),  # it is undefined everywhere there
    ],
    align=True,
)


class Revision(NamedTuple):
    """What a node's children may be narrowed to, by the position of their edge in the node."""

    lower: Floats
    upper: Floats


def new_revision(graph: ExpressionGraph) -> Revision:
    size = (graph.nodes["end"] - graph.nodes["first"]).max(initial=2)
    return Revision(np.empty(size), np.empty(size))


@compiled
def range_of(box: Records, index: int) -> Interval:
    return box[index].lower, box[index].upper


@compiled
def revise(
    graph: ExpressionGraph, box: Records, index: int, revision: Revision, tolerance: float
) -> tuple[Interval, int]:
    """What the node can reach, and for how many children the revision now holds one.

    Only a node that is always evaluated says anything about its children.
    """
    node = graph.nodes[index]
    if node.op == Op.SUM or node.op == Op.CONSTANT:
        return _revise_sum(graph, box, index, revision)
    if node.op == Op.VARIABLE or node.op == Op.OPAQUE:
        return range_of(box, index), 0
    if node.op == Op.IF:
        return _branches(graph, box, index), 0
    left, right = operands(graph, index)
    x, y = range_of(box, left), range_of(box, right)
    reach = forward(node.op, x, y)
    cell = box[index]
    cell.partial, cell.void = not is_defined(node.op, x, y), is_empty(reach)
    z = intersect(range_of(box, index), reach)
    if is_empty(z) or cell.owner == NONE or (is_within(reach, z) and not cell.partial):
        return reach, 0
    narrowed = backward(node.op, z, x, y)
    for which in range(node.end - node.first):
        new = narrowed[which]
        if may_leap(node.op, (x, y)[which]):
            new = spare_near_misses(node.op, z, (x, y), which, new, tolerance)
        revision.lower[which], revision.upper[which] = new
    return reach, node.end - node.first


@compiled
def _branches(graph: ExpressionGraph, box: Records, index: int) -> Interval:
    first = graph.nodes[index].first
    condition = range_of(box, graph.edges[first].child)
    then = range_of(box, graph.edges[first + 1].child)
    otherwise = range_of(box, graph.edges[first + 2].child)
    if not contains(condition, 0.0):
        return then
    return otherwise if condition == (0.0, 0.0) else hull(then, otherwise)


@compiled
def _revise_sum(
    graph: ExpressionGraph, box: Records, index: int, revision: Revision
) -> tuple[Interval, int]:
    node = graph.nodes[index]
    count = node.end - node.first
    offset = enclosure((node.value, node.error))
    # Upper ends are summed negated, so that one routine, rounding down, serves both.
    least, most = (offset[0], 0.0, NONE), (-offset[1], 0.0, NONE)
    for term in range(count):
        edge = graph.edges[node.first + term]
        lower, upper = multiply(enclosure((edge.weight, edge.error)), range_of(box, edge.child))
        revision.lower[term], revision.upper[term] = lower, upper
        least, most = _include(least, lower, term), _include(most, -upper, term)
    reach = _total((least[0], -most[0]), (least[1], -most[1]))
    z = intersect(range_of(box, index), reach)
    if is_empty(z) or box[index].owner == NONE or is_within(reach, z):
        return reach, 0
    for term in range(count):
        edge = graph.edges[node.first + term]
        others = (
            _without(least, revision.lower[term], term),
            -_without(most, -revision.upper[term], term),
        )
        share = _total(z, negate(others))
        x = ENTIRE
        if not is_within((revision.lower[term], revision.upper[term]), share):
            weight = enclosure((edge.weight, edge.error))
            x = multiply_backward(share, weight, range_of(box, edge.child))
        revision.lower[term], revision.upper[term] = x
    return reach, count


@compiled
def _total(x: Interval, y: Interval) -> Interval:
    """A sum that holds zero if it misses it only by noise, on which a product would build much."""
    lower, upper = add(x, y)
    lower = 0.0 if lower > 0 and may_be_zero(lower, x[0]) else lower
    return lower, 0.0 if upper < 0 and may_be_zero(upper, x[1]) else upper


# A sum of lower ends as (the rest, the largest in size, the largest's position). With the largest
# held apart, its own bound survives whether it is infinite or merely huge.
Tally = tuple[float, float, int]


@compiled
def _include(tally: Tally, end: float, term: int) -> Tally:
    rest, largest, position = tally
    if abs(end) > abs(largest):
        return add_down(rest, largest), end, term
    return add_down(rest, end), largest, position


@compiled
def _without(tally: Tally, end: float, term: int) -> float:
    rest, largest, position = tally
    if term == position or rest == -INF:
        return rest
    return add_down(add_down(rest, -end), largest)
