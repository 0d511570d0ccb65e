"""Tightening by monotonicity, for rows that are monotone in a variable that they repeat.

Such a row is least and greatest at ends of that variable's range, where it is a single number.
"""

import math

import numpy as np

from ipresolve.interval.arithmetic import EMPTY, Interval, get, hull, put
from ipresolve.interval.operators import Op
from ipresolve.presolve.strong.contractor import Contraction, Snapshot, shared_support, slice_end
from ipresolve.presolve.strong.row_ranges import (
    RangeBuffers,
    differentiate,
    load_row,
    new_buffers,
    row_range,
)
from ipresolve.problem.conditions import FROM_DOMAIN
from ipresolve.problem.graph import NONLINEAR, Floats, Indices, Records, degrees, indices
from ipresolve.runtime.budget import Budget
from ipresolve.runtime.kernels.decorators import compiled, kernel

_SIGN_SLICES, _MAX_BISECTIONS, _ROW_BATCH = 16, 50, 500


class Monotonicity:
    name = "monotonicity"

    def contract(self, snapshot: Snapshot, budget: Budget) -> Contraction:
        table, ranges = snapshot.conditions, snapshot.ranges()
        is_nonlinear = degrees(snapshot.graph)[table["node"]] == NONLINEAR
        chosen = np.flatnonzero(is_nonlinear & (table["kind"] != FROM_DOMAIN))
        space = new_buffers(snapshot.graph, ranges)
        signs = indices(len(ranges), 0)
        used = indices(len(table), 0)
        for first in range(0, len(chosen), _ROW_BATCH):
            if budget.exhausted:
                break
            batch = chosen[first : first + _ROW_BATCH]
            work = _contract_rows(space, table, batch, ranges, signs, used)
            budget.spend(abs(work))
            if work < 0:
                return Contraction(ranges, True, shared_support(snapshot, used))
        return Contraction(ranges, False, shared_support(snapshot, used))


@kernel
def _contract_rows(
    space: RangeBuffers,
    table: Records,
    chosen: Indices,
    ranges: Floats,
    signs: Indices,
    used: Indices,
) -> int:
    """Narrow the ranges by the chosen rows. Return the work, negated if a row can't hold."""
    work = 1
    for position in chosen:
        row = table[position]
        is_loaded, count = load_row(space, row.node), space.length[0]
        work += count
        if not (is_loaded and _find_signs(space, ranges, signs)):
            continue
        for way in (1, -1):
            # The minimum of the row times `way`, which is 1 or -1, must not exceed the limit.
            limit = row.upper if way > 0 else -row.lower
            _to_corner(space, ranges, signs, way)
            if _row_minimum(space, way) > limit:
                used[position] = position + 1
                return -work
            for variable in space.order[:count]:
                if space.graph.nodes[variable].op == Op.VARIABLE and signs[variable] != 0:
                    side = int(way * signs[variable] > 0)
                    end = _bisect_bound(space, variable, get(ranges, variable), side, way, limit)
                    if end != ranges[variable, side]:
                        ranges[variable, side], used[position] = end, position + 1
                        work += _MAX_BISECTIONS * count // 3
        work += 10 * count
    return work


@compiled
def _find_signs(space: RangeBuffers, ranges: Floats, signs: Indices) -> bool:
    """Fill in the gradient's signs (0 if unknown). Return whether a repeated variable has one."""
    nodes, is_repeated = space.order[: space.length[0]], False
    for node in nodes:
        put(space.ranges, node, get(ranges, node))
        is_repeated |= space.graph.nodes[node].op == Op.VARIABLE and space.paths[node] > 1
    if not (is_repeated and differentiate(space)):
        return False
    for node in nodes:
        signs[node] = _sign(get(space.adjoints, node))
    is_repeated = False
    for node in nodes:
        if space.graph.nodes[node].op == Op.VARIABLE and space.paths[node] > 1:
            if signs[node] == 0:
                signs[node] = _sign_by_slices(space, node)
            is_repeated |= signs[node] != 0
    return is_repeated


@compiled
def _sign(x: Interval) -> int:
    return 1 if x[0] >= 0 else -1 if x[1] <= 0 else 0


@compiled
def _sign_by_slices(space: RangeBuffers, variable: int) -> int:
    x, derivative = get(space.ranges, variable), EMPTY
    for step in range(_SIGN_SLICES):
        piece = slice_end(x, step, _SIGN_SLICES), slice_end(x, step + 1, _SIGN_SLICES)
        put(space.ranges, variable, piece)
        on_slice = get(space.adjoints, variable) if differentiate(space) else (-1.0, 1.0)
        derivative = hull(derivative, on_slice)
        if _sign(derivative) == 0:
            break
    put(space.ranges, variable, x)
    return _sign(derivative)


@compiled
def _to_corner(space: RangeBuffers, ranges: Floats, signs: Indices, way: int) -> None:
    for node in space.order[: space.length[0]]:
        end = ranges[node, int(way * signs[node] < 0)]
        x = (end, end) if signs[node] and math.isfinite(end) else get(ranges, node)
        put(space.ranges, node, x)


@compiled
def _row_minimum(space: RangeBuffers, way: int) -> float:
    z = row_range(space)
    return -math.inf if z[0] > z[1] else z[0] if way > 0 else -z[1]


@compiled
def _bisect_bound(
    space: RangeBuffers, variable: int, x: Interval, side: int, way: int, limit: float
) -> float:
    """Bisect from the corner to this side for a value beyond which the row exceeds the limit."""
    corner, end = get(space.ranges, variable), x[side]
    for bisection in range(_MAX_BISECTIONS):
        at = end if bisection == 0 and math.isfinite(end) else slice_end(x, 1, 2)
        if math.isinf(at):
            break
        put(space.ranges, variable, (at, at))
        is_beyond = _row_minimum(space, way) > limit
        if is_beyond:
            end = at
        elif at == end:
            break
        x = (x[0], at) if is_beyond == (side == 1) else (at, x[1])
    put(space.ranges, variable, corner)
    return end
