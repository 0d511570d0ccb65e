"""Interval Newton, after Hansen and Sengupta, on the small blocks of the block triangular form."""

from collections.abc import Iterator

import numpy as np

from ipresolve.interval.arithmetic import (
    add,
    contains,
    divide,
    get,
    intersect,
    is_empty,
    multiply,
    negate,
    put,
)
from ipresolve.presolve.strong.contractor import Contraction, Snapshot, has_moved, shared_support
from ipresolve.presolve.strong.row_ranges import (
    RangeBuffers,
    differentiate,
    load_row,
    new_buffers,
    row_range,
)
from ipresolve.problem.conditions import FROM_ROW
from ipresolve.problem.graph import Floats, Indices, Records, as_indices, indices
from ipresolve.problem.incidence import TooDense, incidence
from ipresolve.runtime.budget import Budget
from ipresolve.runtime.kernels.decorators import kernel
from ipresolve.structure.matching import UNMATCHED, maximum_matching, triangular_blocks

_MAX_NEWTON_BLOCK, _MAX_BLOCK_STEPS = 50, 30


class IntervalNewton:
    name = "interval Newton"

    def contract(self, snapshot: Snapshot, budget: Budget) -> Contraction:
        ranges, table = snapshot.ranges(), snapshot.conditions
        space, used = new_buffers(snapshot.graph, ranges), indices(len(table), 0)
        budget.spend(2 * len(ranges))
        for turn, (rows, columns) in enumerate(_blocks(snapshot), start=1):
            for _ in range(_MAX_BLOCK_STEPS):
                before = ranges[columns]
                if budget.exhausted or not (abs(before) < 1e100).all():
                    break
                budget.spend(800 + len(rows) ** 3 // 5)
                holds = _step(space, table[rows], columns, ranges)
                used[rows] = np.where(holds and (before == ranges[columns]).all(), used[rows], turn)
                if not holds:
                    return Contraction(ranges, True, shared_support(snapshot, used))
                if not has_moved(before, ranges[columns]):
                    break
        return Contraction(ranges, False, shared_support(snapshot, used))


def _blocks(snapshot: Snapshot) -> Iterator[tuple[Indices, Indices]]:
    """Yield each block's positions among the conditions and its variables, in solving order."""
    table, problem = snapshot.conditions, snapshot.problem
    rows = np.flatnonzero(table["kind"] == FROM_ROW)
    rows = rows[(problem.rows["lower"] == problem.rows["upper"])[table["row"][rows]]]
    try:
        pattern = incidence(snapshot.graph, table["node"][rows], len(problem.variables))
    except TooDense:
        return
    is_free = (snapshot.box["lower"] < snapshot.box["upper"]) & ~snapshot.box["integer"]
    pattern = pattern.only(is_free[pattern.columns])
    matching = maximum_matching(pattern)
    blocks = triangular_blocks(pattern, matching)
    sizes = np.bincount(blocks)[blocks]
    members = np.flatnonzero((matching != UNMATCHED) & (sizes > 1) & (sizes <= _MAX_NEWTON_BLOCK))
    members = members[np.argsort(blocks[members], kind="stable")]
    for block in np.split(members, np.unique(blocks[members], return_index=True)[1])[1:]:
        yield rows[block], as_indices(matching[block])


def _step(space: RangeBuffers, rows: Records, columns: Indices, ranges: Floats) -> bool:
    """Take one interval Newton step. Return False if the block has no solution in the ranges."""
    size = len(columns)
    system, centre = np.zeros((size, size + 1, 2)), ranges[columns].mean(axis=1)
    is_linearised = _linearise(space, rows, columns, ranges, centre, system)
    if not (is_linearised and (abs(system) < 1e100).all()):
        return True
    try:
        inverse = np.linalg.inv(system[:, :size].mean(axis=2))
    except np.linalg.LinAlgError:
        return True
    return not np.isfinite(inverse).all() or _gauss_seidel(inverse, system, columns, centre, ranges)


@kernel
def _linearise(
    space: RangeBuffers,
    rows: Records,
    columns: Indices,
    ranges: Floats,
    centre: Floats,
    system: Floats,
) -> bool:
    """Fill `system` with the interval Jacobian and, last, the negated residuals at the centre."""
    for row in range(len(rows)):
        if not load_row(space, rows[row].node):
            return False
        for node in space.order[: space.length[0]]:
            put(space.ranges, node, get(ranges, node))
        if not differentiate(space):
            return False
        for j in range(len(columns)):
            if space.paths[columns[j]] > 0:
                put(system[row], j, get(space.adjoints, columns[j]))
                put(space.ranges, columns[j], (centre[j], centre[j]))
        residual = add((rows[row].lower, rows[row].upper), negate(row_range(space)))
        put(system[row], len(columns), residual)
    return True


@kernel
def _gauss_seidel(
    inverse: Floats, system: Floats, columns: Indices, centre: Floats, ranges: Floats
) -> bool:
    """Run interval Gauss-Seidel, preconditioned by `inverse`. Return False if a range empties."""
    size = len(columns)
    for row in range(size):
        diagonal = rest = (0.0, 0.0)
        for j in range(size + 1):
            entry = (0.0, 0.0)
            for inner in range(size):
                factor = inverse[row, inner]
                entry = add(entry, multiply((factor, factor), get(system[inner], j)))
            if j == row:
                diagonal = entry
            elif j == size:
                rest = add(rest, entry)
            else:
                offset = add(get(ranges, columns[j]), (-centre[j], -centre[j]))
                rest = add(rest, negate(multiply(entry, offset)))
        if not contains(diagonal, 0.0):
            x = add((centre[row], centre[row]), divide(rest, diagonal))
            x = intersect(x, get(ranges, columns[row]))
            if is_empty(x):
                return False
            put(ranges, columns[row], x)
    return True
