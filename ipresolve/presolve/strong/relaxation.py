"""Linear rows that every feasible point meets, with a column for each node of the graph."""

from typing import NamedTuple

import numpy as np

from ipresolve.interval.arithmetic import (
    EMPTY,
    ENTIRE,
    Interval,
    add,
    get,
    hull,
    intersect,
    is_empty,
    multiply,
    negate,
    put,
)
from ipresolve.interval.ball import enclosure
from ipresolve.interval.operators import Op, is_comparison
from ipresolve.interval.rules import derivative, forward
from ipresolve.presolve.strong.contractor import slice_end
from ipresolve.problem.graph import EDGE, ExpressionGraph, indices, operands
from ipresolve.runtime.arrays import Floats, Indices, Records, record_type
from ipresolve.runtime.kernels.decorators import compiled, kernel

# `source` is the node that the row relaxes, and `end` that of its terms.
CUT = record_type(lower=np.float64, upper=np.float64, source=np.int32, end=np.int32)
_PIECES, _TANGENTS = 32, 5
# A row with a coefficient beyond this, or below its reciprocal, only spoils the solve.
_MAX_CUT_WEIGHT = 1e8


class Relaxation(NamedTuple):
    rows: Records  # of CUT
    terms: Records  # of EDGE
    used: Indices  # rows, and terms


def relax(graph: ExpressionGraph, nodes: Indices, ranges: Floats) -> Relaxation:
    """Return the linear relaxation of these nodes, which must be always evaluated."""
    rows = (_TANGENTS + 1) * len(nodes)
    terms = 3 * rows + (graph.nodes["end"] - graph.nodes["first"])[nodes].sum()
    out = Relaxation(np.empty(rows, CUT), np.empty(terms, EDGE), indices(2, 0))
    _relax(graph, nodes, ranges, out, np.empty((3 * _PIECES, 2)))
    return Relaxation(out.rows[: out.used[0]], out.terms[: out.used[1]], out.used)


@kernel
def _relax(
    graph: ExpressionGraph, nodes: Indices, ranges: Floats, out: Relaxation, pieces: Floats
) -> None:
    for index in nodes:
        node = graph.nodes[index]
        if node.op == Op.SUM:
            for edge in graph.edges[node.first : node.end]:
                _add_term(out, edge.child, edge.weight, edge.error)
            _add_term(out, index, -1.0, 0.0)
            _end_row(out, index, negate(enclosure((node.value, node.error))))
        if node.op < Op.MULTIPLY or is_comparison(node.op):
            continue
        left, right = operands(graph, index)
        if node.op == Op.MULTIPLY:
            _mccormick(out, index, index, left, right, ranges)
        elif node.op == Op.DIVIDE:
            _mccormick(out, index, left, index, right, ranges)
        elif node.op == Op.MIN or node.op == Op.MAX:
            sides = (-np.inf, 0.0) if node.op == Op.MIN else (0.0, np.inf)
            for child in (left, right):
                _add_line(out, index, child, 1.0, sides)
        else:
            which = int(node.op == Op.POWER and graph.nodes[left].op == Op.CONSTANT)
            arguments = get(ranges, left), get(ranges, right)
            _envelope(out, node.op, index, right if which else left, arguments, which, pieces)


@compiled
def _add_term(out: Relaxation, node: int, weight: float, error: float) -> None:
    term = out.terms[out.used[1]]
    term.child, term.weight, term.error = node, weight, error
    out.used[1] += 1


@compiled
def _end_row(out: Relaxation, source: int, sides: Interval) -> None:
    row = out.rows[out.used[0]]
    row.lower, row.upper, row.source, row.end = sides[0], sides[1], source, out.used[1]
    out.used[0] += 1


@compiled
def _is_moderate(weight: float) -> bool:
    return weight == 0 or 1 / _MAX_CUT_WEIGHT < abs(weight) < _MAX_CUT_WEIGHT


@compiled
def _add_line(out: Relaxation, z: int, x: int, weight: float, sides: Interval) -> None:
    if sides != ENTIRE and not is_empty(sides):
        _add_term(out, z, 1.0, 0.0)
        _add_term(out, x, -weight, 0.0)
        _end_row(out, z, sides)


@compiled
def _mccormick(out: Relaxation, source: int, z: int, x: int, y: int, ranges: Floats) -> None:
    """Add McCormick's rows for z = x y: (x - a)(y - b) has a known sign at each corner (a, b)."""
    for corner in range(4):
        a, b = ranges[x, corner % 2], ranges[y, corner // 2]
        if _is_moderate(a) and _is_moderate(b):
            _add_term(out, z, 1.0, 0.0)
            _add_term(out, x, -b, 0.0)
            _add_term(out, y, -a, 0.0)
            side = negate(multiply((a, a), (b, b)))
            _end_row(out, source, (side[0], np.inf) if corner in (0, 3) else (-np.inf, side[1]))


@compiled
def _envelope(
    out: Relaxation,
    op: int,
    index: int,
    child: int,
    arguments: tuple[Interval, Interval],
    which: int,
    pieces: Floats,
) -> None:
    """Add the secant and some tangents, each shifted until it provably clears the curve.

    So nothing needs to know where an operator is convex.
    """
    x = arguments[which]
    for piece in range(_PIECES):
        part = slice_end(x, piece, _PIECES), slice_end(x, piece + 1, _PIECES)
        at = _finite_point(part)
        values, derivatives = _enclose(op, arguments, which, part)
        put(pieces, 3 * piece, values)
        put(pieces, 3 * piece + 1, derivatives)
        put(pieces, 3 * piece + 2, _enclose(op, arguments, which, (at, at))[0])
    first = np.nan
    for line in range(_TANGENTS + 1):
        at, weight = slice_end(x, min(line, _TANGENTS - 1), _TANGENTS - 1), np.nan
        if abs(at) < _MAX_CUT_WEIGHT:
            values, derivatives = _enclose(op, arguments, which, (at, at))
            first = values[0] if line == 0 else first
            weight = derivatives[0] if line < _TANGENTS else (values[0] - first) / (x[1] - x[0])
        if _is_moderate(weight) and weight != 0:
            _add_line(out, index, child, weight, _deviation(x, weight, pieces))


@compiled
def _finite_point(part: Interval) -> float:
    """Return a finite point of the interval, its middle if it has one."""
    if part[1] - part[0] < np.inf:
        return min(max(part[0] / 2 + part[1] / 2, part[0]), part[1])
    return part[0] if part[0] > -np.inf else min(part[1], 0.0)


@compiled
def _enclose(
    op: int, arguments: tuple[Interval, Interval], which: int, part: Interval
) -> tuple[Interval, Interval]:
    """Enclose the values and the derivative, with `part` in place of one of the arguments."""
    x, y = (part, arguments[1]) if which == 0 else (arguments[0], part)
    z = forward(op, x, y)
    return z, ENTIRE if is_empty(z) else derivative(op, z, x, y, which)


@compiled
def _deviation(x: Interval, weight: float, pieces: Floats) -> Interval:
    """Enclose f(x) - weight * x, by the mean value theorem on each piece."""
    deviation, negated = EMPTY, (-weight, -weight)
    for piece in range(_PIECES):
        part = slice_end(x, piece, _PIECES), slice_end(x, piece + 1, _PIECES)
        values, derivatives = get(pieces, 3 * piece), get(pieces, 3 * piece + 1)
        at = _finite_point(part)
        if is_empty(values):
            continue
        on_piece = add(values, multiply(negated, part))
        if derivatives != ENTIRE:
            centre = add(get(pieces, 3 * piece + 2), multiply(negated, (at, at)))
            change = multiply(add(derivatives, negated), add(part, (-at, -at)))
            on_piece = intersect(on_piece, add(centre, change))
        deviation = hull(deviation, on_piece)
    return deviation
