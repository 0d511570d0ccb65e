"""Linear rows that every feasible point meets, with a column for each node of the graph."""

from typing import NamedTuple

import numpy as np

from ipresolve.interval.arithmetic import (
    EMPTY,
    ENTIRE,
    Interval,
    add,
    hull,
    intersect,
    is_empty,
    multiply,
    negate,
)
from ipresolve.interval.arrays import get, put
from ipresolve.interval.ball import enclosure
from ipresolve.interval.operators import Op, is_comparison
from ipresolve.interval.rules import forward
from ipresolve.interval.slopes import slope
from ipresolve.presolve.strong.slices import cut
from ipresolve.problem.graph import (
    EDGE,
    ExpressionGraph,
    Floats,
    Indices,
    Records,
    indices,
    operands,
)
from ipresolve.runtime.kernels.decorators import compiled, kernel

# `source` is the node that the row relaxes, and `end` that of its terms.
CUT = np.dtype(
    [("lower", np.float64), ("upper", np.float64), ("source", np.int32), ("end", np.int32)]
)
_PIECES, _TANGENTS = 32, 5
# A row with a coefficient beyond this, or below its reciprocal, only spoils the solve.
_EXTREME = 1e8


class Relaxation(NamedTuple):
    rows: Records  # of CUT
    terms: Records  # of EDGE
    used: Indices  # rows, and terms


def relax(graph: ExpressionGraph, nodes: Indices, ranges: Floats) -> Relaxation:
    """Of these nodes, which must be ones that are always evaluated."""
    rows = (_TANGENTS + 1) * len(nodes)
    terms = 3 * rows + (graph.nodes["end"] - graph.nodes["first"])[nodes].sum()
    found = Relaxation(np.empty(rows, CUT), np.empty(terms, EDGE), indices(2, 0))
    _relax(graph, nodes, ranges, found, np.empty((3 * _PIECES, 2)))
    return Relaxation(found.rows[: found.used[0]], found.terms[: found.used[1]], found.used)


@kernel
def _relax(
    graph: ExpressionGraph, nodes: Indices, ranges: Floats, found: Relaxation, pieces: Floats
) -> None:
    for index in nodes:
        node = graph.nodes[index]
        if node.op == Op.SUM:
            for edge in graph.edges[node.first : node.end]:
                _term(found, edge.child, edge.weight, edge.error)
            _term(found, index, -1.0, 0.0)
            _close(found, index, negate(enclosure((node.value, node.error))))
        if node.op < Op.MULTIPLY or is_comparison(node.op):
            continue
        left, right = operands(graph, index)
        if node.op == Op.MULTIPLY:
            _mccormick(found, index, index, left, right, ranges)
        elif node.op == Op.DIVIDE:
            _mccormick(found, index, left, index, right, ranges)
        elif node.op == Op.MIN or node.op == Op.MAX:
            for child in (left, right):
                _line(
                    found, index, child, 1.0, (-np.inf, 0.0) if node.op == Op.MIN else (0.0, np.inf)
                )
        else:
            which = int(node.op == Op.POWER and graph.nodes[left].op == Op.CONSTANT)
            child = right if which else left
            _envelope(
                found, node.op, index, child, (get(ranges, left), get(ranges, right)), which, pieces
            )


@compiled
def _term(found: Relaxation, node: int, weight: float, error: float) -> None:
    term = found.terms[found.used[1]]
    term.child, term.weight, term.error = node, weight, error
    found.used[1] += 1


@compiled
def _close(found: Relaxation, source: int, sides: Interval) -> None:
    row = found.rows[found.used[0]]
    row.lower, row.upper, row.source, row.end = sides[0], sides[1], source, found.used[1]
    found.used[0] += 1


@compiled
def _is_tame(weight: float) -> bool:
    return weight == 0 or 1 / _EXTREME < abs(weight) < _EXTREME


@compiled
def _line(found: Relaxation, z: int, x: int, steepness: float, sides: Interval) -> None:
    if sides != ENTIRE and not is_empty(sides):
        _term(found, z, 1.0, 0.0)
        _term(found, x, -steepness, 0.0)
        _close(found, z, sides)


@compiled
def _mccormick(found: Relaxation, source: int, z: int, x: int, y: int, ranges: Floats) -> None:
    """For z = x y: the product (x - a)(y - b) has a known sign at each corner (a, b)."""
    for corner in range(4):
        a, b = ranges[x, corner % 2], ranges[y, corner // 2]
        if _is_tame(a) and _is_tame(b):
            _term(found, z, 1.0, 0.0)
            _term(found, x, -b, 0.0)
            _term(found, y, -a, 0.0)
            side = negate(multiply((a, a), (b, b)))
            _close(found, source, (side[0], np.inf) if corner in (0, 3) else (-np.inf, side[1]))


@compiled
def _envelope(
    found: Relaxation,
    op: int,
    index: int,
    child: int,
    arguments: tuple[Interval, Interval],
    which: int,
    pieces: Floats,
) -> None:
    """The secant and some tangents, each moved out until it provably clears the curve.

    So nothing needs to know where an operator is convex.
    """
    x = arguments[which]
    for piece in range(_PIECES):
        part = cut(x, piece, _PIECES), cut(x, piece + 1, _PIECES)
        at = _anchor(part)
        values, slopes = _on(op, arguments, which, part)
        put(pieces, 3 * piece, values)
        put(pieces, 3 * piece + 1, slopes)
        put(pieces, 3 * piece + 2, _on(op, arguments, which, (at, at))[0])
    first = np.nan
    for line in range(_TANGENTS + 1):
        at, steepness = cut(x, min(line, _TANGENTS - 1), _TANGENTS - 1), np.nan
        if abs(at) < _EXTREME:
            values, slopes = _on(op, arguments, which, (at, at))
            first = values[0] if line == 0 else first
            steepness = slopes[0] if line < _TANGENTS else (values[0] - first) / (x[1] - x[0])
        if _is_tame(steepness) and steepness != 0:
            _line(found, index, child, steepness, _deviation(x, steepness, pieces))


@compiled
def _anchor(part: Interval) -> float:
    """A finite point of it."""
    if part[1] - part[0] < np.inf:
        return min(max(part[0] / 2 + part[1] / 2, part[0]), part[1])
    return part[0] if part[0] > -np.inf else min(part[1], 0.0)


@compiled
def _on(
    op: int, arguments: tuple[Interval, Interval], which: int, part: Interval
) -> tuple[Interval, Interval]:
    """The values and the slopes, with this part for one of the arguments."""
    x, y = (part, arguments[1]) if which == 0 else (arguments[0], part)
    z = forward(op, x, y)
    return z, ENTIRE if is_empty(z) else slope(op, z, x, y, which)


@compiled
def _deviation(x: Interval, steepness: float, pieces: Floats) -> Interval:
    """Encloses f(x) - steepness * x, by the mean value theorem on each piece."""
    found, tilt = EMPTY, (-steepness, -steepness)
    for piece in range(_PIECES):
        part = cut(x, piece, _PIECES), cut(x, piece + 1, _PIECES)
        values, slopes, at = get(pieces, 3 * piece), get(pieces, 3 * piece + 1), _anchor(part)
        if is_empty(values):
            continue
        here = add(values, multiply(tilt, part))
        if slopes != ENTIRE:
            centre = add(get(pieces, 3 * piece + 2), multiply(tilt, (at, at)))
            here = intersect(here, add(centre, multiply(add(slopes, tilt), add(part, (-at, -at)))))
        found = hull(found, here)
    return found
