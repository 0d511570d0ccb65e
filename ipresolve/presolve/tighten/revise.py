"""Narrowing the ranges of one node and its children against each other, as in HC4-Revise."""

import math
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
from ipresolve.problem.graph import NONE, ExpressionGraph, Floats, Records, operands
from ipresolve.problem.simplify import may_be_zero
from ipresolve.runtime.arrays import record_type
from ipresolve.runtime.kernels.decorators import compiled

CELL = record_type(
    lower=np.float64,
    upper=np.float64,
    owner=np.int32,  # a condition that always evaluates the node, or NONE
    lower_owner=np.int32,  # the condition behind each bound, or NONE
    upper_owner=np.int32,
    visits=np.int32,
    alerts=np.int32,  # how often its change has put others on the agenda
    changed_by=np.int32,  # the highest node whose revision has narrowed it
    integer=np.bool_,
    partial=np.bool_,  # the operator may be undefined somewhere in its children's ranges
    void=np.bool_,  # it is undefined everywhere there
    align=True,
)
# A bound that moves by more than this many tolerances may have jumped over a gap.
_MIN_JUMP_TOLERANCES = 10.0


class Revision(NamedTuple):
    """The narrowed ranges of a node's children, by the position of their edge in the node."""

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
    """Return the node's forward range, and how many children's ranges `revision` now holds.

    Only a node that is always evaluated says anything about its children.
    """
    node = graph.nodes[index]
    if node.op == Op.SUM or node.op == Op.CONSTANT:
        return _revise_sum(graph, box, index, revision)
    if node.op == Op.VARIABLE or node.op == Op.OPAQUE:
        return range_of(box, index), 0
    if node.op == Op.IF:
        return _range_of_if(graph, box, index), 0
    left, right = operands(graph, index)
    x, y = range_of(box, left), range_of(box, right)
    image = forward(node.op, x, y)
    cell = box[index]
    cell.partial, cell.void = not is_defined(node.op, x, y), is_empty(image)
    z = intersect(range_of(box, index), image)
    if is_empty(z) or cell.owner == NONE or (is_within(image, z) and not cell.partial):
        return image, 0
    narrowed = backward(node.op, z, x, y)
    for which in range(node.end - node.first):
        new = narrowed[which]
        if _may_have_gap(node.op, (x, y)[which]):
            new = _undo_doubtful_jumps(node.op, z, (x, y), which, new, tolerance)
        revision.lower[which], revision.upper[which] = new
    return image, node.end - node.first


@compiled
def _range_of_if(graph: ExpressionGraph, box: Records, index: int) -> Interval:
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
    image = _add_leniently((least[0], -most[0]), (least[1], -most[1]))
    z = intersect(range_of(box, index), image)
    if is_empty(z) or box[index].owner == NONE or is_within(image, z):
        return image, 0
    for term in range(count):
        edge = graph.edges[node.first + term]
        others_lower = _without(least, revision.lower[term], term)
        others_upper = -_without(most, -revision.upper[term], term)
        share = _add_leniently(z, negate((others_lower, others_upper)))
        x = ENTIRE
        if not is_within((revision.lower[term], revision.upper[term]), share):
            weight = enclosure((edge.weight, edge.error))
            x = multiply_backward(share, weight, range_of(box, edge.child))
        revision.lower[term], revision.upper[term] = x
    return image, count


@compiled
def _add_leniently(x: Interval, y: Interval) -> Interval:
    """Add, but extend to zero a sum that misses it only by noise, which a product would magnify."""
    lower, upper = add(x, y)
    lower = 0.0 if lower > 0 and may_be_zero(lower, x[0]) else lower
    return lower, 0.0 if upper < 0 and may_be_zero(upper, x[1]) else upper


# A sum of lower ends as (the rest, the largest in size, the largest's position). With the largest
# held apart, its own bound survives whether it is infinite or merely huge.
PartialSum = tuple[float, float, int]


@compiled
def _include(total: PartialSum, end: float, term: int) -> PartialSum:
    rest, largest, position = total
    if abs(end) > abs(largest):
        return add_down(rest, largest), end, term
    return add_down(rest, end), largest, position


@compiled
def _without(total: PartialSum, end: float, term: int) -> float:
    rest, largest, position = total
    if term == position or rest == -INF:
        return rest
    return add_down(add_down(rest, -end), largest)


@compiled
def _may_have_gap(op: int, x: Interval) -> bool:
    """Return whether the part of x that fits a result can come in separate pieces."""
    if op == Op.SIN or op == Op.COS or op == Op.TAN or op == Op.MIN or op == Op.MAX:
        return True
    has_branches = op == Op.ABS or op == Op.COSH or Op.MULTIPLY <= op <= Op.POWER
    return has_branches and x[0] < 0 < x[1]


@compiled
def _undo_doubtful_jumps(
    op: int,
    z: Interval,
    arguments: tuple[Interval, Interval],
    which: int,
    narrowed: Interval,
    tolerance: float,
) -> Interval:
    """Undo a jump of an argument's bound over a gap, if the old bound fits z to the tolerance.

    With x >= -0.7, the row x**2 >= 0.49 gives x >= 0.7 in exact arithmetic on those doubles, as
    (-0.7)**2 falls short in the last digit. Any solver accepts x = -0.7, so the bound must stay.
    """
    if is_empty(narrowed):
        return narrowed
    lower, upper = narrowed
    for side in range(2):
        end = arguments[which][side]
        move = abs(narrowed[side] - end)
        if math.isinf(end) or move <= _MIN_JUMP_TOLERANCES * tolerance * abs(end):
            continue
        near = _inflate((end, end), tolerance)
        x, y = (near, arguments[1]) if which == 0 else (arguments[0], near)
        if _can_reach(op, x, y, _inflate(z, tolerance)):
            lower, upper = min(lower, end), max(upper, end)
    return lower, upper


@compiled
def _can_reach(op: int, x: Interval, y: Interval, z: Interval) -> bool:
    if op == Op.DIVIDE and y[0] < 0 < y[1]:  # The quotients lie on either side of a gap.
        below, above = forward(op, x, (y[0], 0.0)), forward(op, x, (0.0, y[1]))
        return not (is_empty(intersect(below, z)) and is_empty(intersect(above, z)))
    return not is_empty(intersect(forward(op, x, y), z))


@compiled
def _inflate(x: Interval, tolerance: float) -> Interval:
    shrunk, grown = 1 - tolerance, 1 + tolerance
    return min(x[0] * shrunk, x[0] * grown), max(x[1] * shrunk, x[1] * grown)
