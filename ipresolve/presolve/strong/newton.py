"""Interval Newton, after Hansen and Sengupta, on the small blocks of the block triangular form."""

from collections.abc import Iterator

import numpy as np

from ipresolve.interval.arithmetic import (
    add,
    contains,
    divide,
    intersect,
    is_empty,
    multiply,
    negate,
)
from ipresolve.interval.arrays import get, put
from ipresolve.presolve.strong.contractor import Finding, Snapshot, by_rows, has_moved
from ipresolve.presolve.strong.row_ranges import (
    RangeBuffers,
    differentiate,
    new_workspace,
    open_row,
    row_range,
)
from ipresolve.problem.conditions import FROM_ROW
from ipresolve.problem.graph import Floats, Indices, Records, as_indices, indices
from ipresolve.problem.incidence import TooDense, incidence
from ipresolve.runtime.budget import Budget
from ipresolve.runtime.kernels.decorators import kernel
from ipresolve.structure.matching import UNMATCHED, maximum_matching, triangular_blocks

_LARGEST_BLOCK, _MOST_STEPS = 50, 30


class Newton:
    name = "interval Newton"

    def contract(self, snapshot: Snapshot, budget: Budget) -> Finding:
        ranges, table = snapshot.ranges(), snapshot.conditions
        space, used = new_workspace(snapshot.graph, ranges), indices(len(table), 0)
        budget.spend(2 * len(ranges))
        for turn, (rows, columns) in enumerate(_blocks(snapshot), start=1):
            for _ in range(_MOST_STEPS):
                before = ranges[columns]
                if budget.exhausted or not (abs(before) < 1e100).all():
                    break
                budget.spend(800 + len(rows) ** 3 // 5)
                holds = _step(space, table[rows], columns, ranges)
                used[rows] = np.where(holds and (before == ranges[columns]).all(), used[rows], turn)
                if not holds:
                    return Finding(ranges, True, by_rows(snapshot, used))
                if not has_moved(before, ranges[columns]):
                    break
        return Finding(ranges, False, by_rows(snapshot, used))


def _blocks(snapshot: Snapshot) -> Iterator[tuple[Indices, Indices]]:
    """Positions among the conditions, and their variables. Each comes after those that it needs."""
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
    members = np.flatnonzero((matching != UNMATCHED) & (sizes > 1) & (sizes <= _LARGEST_BLOCK))
    members = members[np.argsort(blocks[members], kind="stable")]
    for block in np.split(members, np.unique(blocks[members], return_index=True)[1])[1:]:
        yield rows[block], as_indices(matching[block])


def _step(space: RangeBuffers, rows: Records, columns: Indices, ranges: Floats) -> bool:
    """False if the block has no solution in the ranges."""
    size = len(columns)
    system, centre = np.zeros((size, size + 1, 2)), ranges[columns].mean(axis=1)
    if not (
        _linearise(space, rows, columns, ranges, centre, system) and (abs(system) < 1e100).all()
    ):
        return True
    try:
        inverse = np.linalg.inv(system[:, :size].mean(axis=2))
    except np.linalg.LinAlgError:
        return True
    return not np.isfinite(inverse).all() or _sweep(inverse, system, columns, centre, ranges)


@kernel
def _linearise(
    space: RangeBuffers,
    rows: Records,
    columns: Indices,
    ranges: Floats,
    centre: Floats,
    system: Floats,
) -> bool:
    """Each row's slopes over the ranges, and last what it lacks at the centre."""
    for row in range(len(rows)):
        if not open_row(space, rows[row].node):
            return False
        for node in space.order[: space.length[0]]:
            put(space.ranges, node, get(ranges, node))
        if not differentiate(space):
            return False
        for place in range(len(columns)):
            if space.paths[columns[place]] > 0:
                put(system[row], place, get(space.slopes, columns[place]))
                put(space.ranges, columns[place], (centre[place], centre[place]))
        put(
            system[row],
            len(columns),
            add((rows[row].lower, rows[row].upper), negate(row_range(space))),
        )
    return True


@kernel
def _sweep(
    inverse: Floats, system: Floats, columns: Indices, centre: Floats, ranges: Floats
) -> bool:
    """Gauss-Seidel on the system times the inverse, which needn't be exact."""
    size = len(columns)
    for row in range(size):
        diagonal = rest = (0.0, 0.0)
        for place in range(size + 1):
            entry = (0.0, 0.0)
            for inner in range(size):
                factor = inverse[row, inner]
                entry = add(entry, multiply((factor, factor), get(system[inner], place)))
            if place == row:
                diagonal = entry
            elif place == size:
                rest = add(rest, entry)
            else:
                away = add(get(ranges, columns[place]), (-centre[place], -centre[place]))
                rest = add(rest, negate(multiply(entry, away)))
        if not contains(diagonal, 0.0):
            x = add((centre[row], centre[row]), divide(rest, diagonal))
            x = intersect(x, get(ranges, columns[row]))
            if is_empty(x):
                return False
            put(ranges, columns[row], x)
    return True
