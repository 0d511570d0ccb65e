"""Rows in which a variable comes more than once, but always pulls the same way.

Such a row is least and greatest at ends of that variable's range, where it comes as one number.
"""

import math

import numpy as np

from ipresolve.interval.arithmetic import EMPTY, Interval, hull
from ipresolve.interval.arrays import get, put
from ipresolve.interval.operators import Op
from ipresolve.presolve.strong.contractor import Finding, Snapshot, by_rows
from ipresolve.presolve.strong.row_ranges import (
    RangeBuffers,
    differentiate,
    new_workspace,
    open_row,
    row_range,
)
from ipresolve.presolve.strong.slices import cut
from ipresolve.problem.conditions import FROM_DOMAIN
from ipresolve.problem.graph import NONLINEAR, Floats, Indices, Records, degrees, indices
from ipresolve.runtime.budget import Budget
from ipresolve.runtime.kernels.decorators import compiled, kernel

_SLICES, _HALVINGS, _BATCH = 16, 50, 500


class Monotonicity:
    name = "monotonicity"

    def contract(self, snapshot: Snapshot, budget: Budget) -> Finding:
        table, ranges = snapshot.conditions, snapshot.ranges()
        is_nonlinear = degrees(snapshot.graph)[table["node"]] == NONLINEAR
        chosen = np.flatnonzero(is_nonlinear & (table["kind"] != FROM_DOMAIN))
        space = new_workspace(snapshot.graph, ranges)
        signs = indices(len(ranges), 0)
        used = indices(len(table), 0)
        for first in range(0, len(chosen), _BATCH):
            if budget.exhausted:
                break
            work = _contract_rows(space, table, chosen[first : first + _BATCH], ranges, signs, used)
            budget.spend(abs(work))
            if work < 0:
                return Finding(ranges, True, by_rows(snapshot, used))
        return Finding(ranges, False, by_rows(snapshot, used))


@kernel
def _contract_rows(
    space: RangeBuffers,
    table: Records,
    chosen: Indices,
    ranges: Floats,
    signs: Indices,
    used: Indices,
) -> int:
    """The work, negated if a row can't hold."""
    work = 1
    for position in chosen:
        row = table[position]
        is_open, count = open_row(space, row.node), space.length[0]
        work += count
        if not (is_open and _find_signs(space, ranges, signs)):
            continue
        for way in (1, -1):
            # The least of the row times `way` must not exceed the limit.
            limit = row.upper if way > 0 else -row.lower
            _to_corner(space, ranges, signs, way)
            if _least(space, way) > limit:
                used[position] = position + 1
                return -work
            for variable in space.order[:count]:
                if space.graph.nodes[variable].op == Op.VARIABLE and signs[variable] != 0:
                    side = int(way * signs[variable] > 0)
                    end = _furthest(space, variable, get(ranges, variable), side, way, limit)
                    if end != ranges[variable, side]:
                        ranges[variable, side], used[position] = end, position + 1
                        work += _HALVINGS * count // 3
        work += 10 * count
    return work


@compiled
def _find_signs(space: RangeBuffers, ranges: Floats, signs: Indices) -> bool:
    """Of the row's slope in each variable, or 0. False unless one that is repeated has a sign."""
    nodes, is_repeated = space.order[: space.length[0]], False
    for node in nodes:
        put(space.ranges, node, get(ranges, node))
        is_repeated |= space.graph.nodes[node].op == Op.VARIABLE and space.paths[node] > 1
    if not (is_repeated and differentiate(space)):
        return False
    for node in nodes:
        signs[node] = _sign(get(space.slopes, node))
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
    x, slopes = get(space.ranges, variable), EMPTY
    for step in range(_SLICES):
        put(space.ranges, variable, (cut(x, step, _SLICES), cut(x, step + 1, _SLICES)))
        slopes = hull(slopes, get(space.slopes, variable) if differentiate(space) else (-1.0, 1.0))
        if _sign(slopes) == 0:
            break
    put(space.ranges, variable, x)
    return _sign(slopes)


@compiled
def _to_corner(space: RangeBuffers, ranges: Floats, signs: Indices, way: int) -> None:
    for node in space.order[: space.length[0]]:
        end = ranges[node, int(way * signs[node] < 0)]
        put(
            space.ranges,
            node,
            (end, end) if signs[node] and math.isfinite(end) else get(ranges, node),
        )


@compiled
def _least(space: RangeBuffers, way: int) -> float:
    z = row_range(space)
    return -math.inf if z[0] > z[1] else z[0] if way > 0 else -z[1]


@compiled
def _furthest(
    space: RangeBuffers, variable: int, x: Interval, side: int, way: int, limit: float
) -> float:
    """From the corner toward this side, a value beyond which the row exceeds the limit."""
    corner, end = get(space.ranges, variable), x[side]
    for halving in range(_HALVINGS):
        at = end if halving == 0 and math.isfinite(end) else cut(x, 1, 2)
        if math.isinf(at):
            break
        put(space.ranges, variable, (at, at))
        is_beyond = _least(space, way) > limit
        if is_beyond:
            end = at
        elif at == end:
            break
        x = (x[0], at) if is_beyond == (side == 1) else (at, x[1])
    put(space.ranges, variable, corner)
    return end
