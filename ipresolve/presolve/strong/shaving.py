"""Refuting slices of a range by propagation, and keeping the hull of what the others imply.

This is 3BCID, of Trombettoni and Chabert. For a binary variable it is probing.
"""

import math
from typing import NamedTuple

import numpy as np

from ipresolve.interval.arithmetic import EMPTY, Interval, hull, is_empty
from ipresolve.presolve.strong.contractor import Finding, Snapshot, by_rows, has_moved
from ipresolve.presolve.strong.slices import cut
from ipresolve.presolve.tighten.propagate import (
    ConstraintNetwork,
    PropagationLimits,
    narrow,
    new_network,
    run,
    visit,
)
from ipresolve.presolve.tighten.revise import Revision, new_revision, range_of
from ipresolve.problem.agenda import most_urgent, take
from ipresolve.problem.conditions import FROM_ROW, widened
from ipresolve.problem.graph import NONE, Floats, Indices, as_indices, indices
from ipresolve.problem.log import new_log
from ipresolve.runtime.budget import Budget
from ipresolve.runtime.kernels.decorators import compiled, kernel

_SLICES, _HALVINGS = 8, 12
_VISITS = 1500  # in one trial
_BATCH = 64
# A pass is given up after this many batches in a row have gained nothing.
_PATIENCE = 3


class _Workspace(NamedTuple):
    network: ConstraintNetwork  # whose log is the trail that undoes a trial
    revision: Revision
    base: Floats  # the ranges outside any trial
    hull: Floats  # by node: of the trials that held and changed it
    held: Indices  # by node: how many those are
    changed: Indices  # the nodes with any
    used: Indices  # by condition: the latest trial that it took part in
    counts: Indices  # trials, those that held for this target, changed nodes, and visits


_TRIALS, _HELD, _CHANGED, _WORK = range(4)


class Shaving:
    name = "shaving"

    def __init__(self) -> None:
        self._next = 0

    def contract(self, snapshot: Snapshot, budget: Budget) -> Finding:
        space, idle = _new_workspace(snapshot), 0
        budget.spend(5 * len(space.base))
        if space.counts[_HELD] == NONE:  # Rows that are only wider can't fail but by chance.
            return Finding(snapshot.ranges(), False, by_rows(snapshot, space.used))
        # Batches from all over the model show soonest whether shaving pays on it.
        batches = np.array_split(snapshot.targets, math.ceil(len(snapshot.targets) / _BATCH))
        order = np.argsort(np.arange(len(batches)) * (math.sqrt(5) - 1) / 2 % 1)
        for _ in batches:
            if budget.exhausted or idle == _PATIENCE:
                break
            batch, self._next = as_indices(batches[order[self._next % len(order)]]), self._next + 1
            before, space.counts[_WORK] = space.base[batch], 0
            holds = _shave_all(space, batch, min(budget.work, 1e9))
            budget.spend(2 * int(space.counts[_WORK]))
            if not holds:
                return Finding(space.base, True, by_rows(snapshot, space.used))
            idle = 0 if has_moved(before, space.base[batch]) else idle + 1
        return Finding(space.base, False, by_rows(snapshot, space.used))


def _new_workspace(snapshot: Snapshot) -> _Workspace:
    """Refuting a slice is a leap, so it must hold for the points that miss by the tolerance."""
    problem, graph, table = snapshot.problem, snapshot.graph, snapshot.conditions
    sizes = np.minimum(abs(table["lower"]), abs(table["upper"]))
    sizes[np.isinf(sizes)] = 0
    is_row = table["kind"] == FROM_ROW
    sizes[is_row] = problem.rows["scale"][table["row"][is_row]]
    table = widened(table, sizes * (snapshot.tolerance - problem.slack))
    integers, size = np.flatnonzero(snapshot.box["integer"]), len(graph.nodes)
    network = new_network(graph, table, PropagationLimits(50, snapshot.tolerance), integers, 0)
    failed, revision = run(network, table), new_revision(graph)
    trail = new_log(size, 8 * (_VISITS + len(revision.lower)))
    network = network._replace(effort=PropagationLimits(2**30, snapshot.tolerance), log=trail)
    base = np.stack([network.box["lower"], network.box["upper"]], axis=1)
    counts = as_indices([0, 0 if failed == NONE else NONE, 0, 0])
    return _Workspace(
        network,
        revision,
        base,
        base.copy(),
        indices(size, 0),
        indices(size),
        indices(len(table), 0),
        counts,
    )


@kernel
def _shave_all(space: _Workspace, targets: Indices, work: float) -> bool:
    """False if some target has no slice left."""
    for target in targets:
        x = range_of(space.network.box, target)
        if x[0] < x[1] and 2 * space.counts[_WORK] < work:
            space.counts[_HELD] = 0
            x = _shave_end(space, target, _shave_end(space, target, x, 0), 1)
            if not is_empty(x):
                _try(space, target, x, True)
            if not _keep_hull(space):
                return False
    return True


@compiled
def _shave_end(space: _Workspace, target: int, x: Interval, side: int) -> Interval:
    """Drop the refuted slices at this end, take the next into the hull, and return the rest."""
    is_whole = space.network.box[target].integer
    for step in range(_SLICES):
        if is_empty(x):
            break
        inner = cut(x, 1 if side == 0 else _SLICES - step - 1, _SLICES - step)
        piece, rest = _split(x, inner, side, is_whole)
        if not _try(space, target, piece, False):
            x = rest
            continue
        # Where the bound is exact, even a sliver holds. Elsewhere halving finds the edge.
        for halving in range(_HALVINGS):
            sliver = cut(piece, 1 if side == 0 else 99, 100) if halving == 0 else cut(piece, 1, 2)
            outer, inside = _split(piece, sliver, side, is_whole)
            if is_empty(inside):
                break
            if not _try(space, target, outer, False):
                piece = inside
            elif halving == 0:
                break
            else:
                piece, rest = outer, hull(inside, rest)
        _try(space, target, piece, True)
        return rest
    return EMPTY


@compiled
def _split(x: Interval, at: float, side: int, is_whole: bool) -> tuple[Interval, Interval]:
    """The part at this side, and the other."""
    if at == x[1 - side]:
        return x, EMPTY
    below = above = at
    if is_whole and abs(at) < 1e15:
        below = np.floor(at) if side == 0 else np.ceil(at) - 1
        above = below + 1
    return ((x[0], below), (above, x[1])) if side == 0 else ((above, x[1]), (x[0], below))


@compiled
def _try(space: _Workspace, target: int, piece: Interval, is_part_of_hull: bool) -> bool:
    """Whether propagation fails to refute the piece. The ranges are put back afterwards."""
    network, log, counts = space.network, space.network.log, space.counts
    box, room = network.box, len(network.log.events) - 2 * len(space.revision.lower) - 4
    counts[_TRIALS] += 1
    holds, visits = narrow(network, target, piece, box[target].owner, NONE), 0
    while most_urgent(network.agenda) != NONE:
        index = take(network.agenda, most_urgent(network.agenda))
        if holds and visits < _VISITS and log.used[0] < room:
            holds = visit(network, index, space.revision)
            visits += 1 + (network.graph.nodes[index].end - network.graph.nodes[index].first) // 3
            if box[index].owner != NONE:
                space.used[box[index].owner] = counts[_TRIALS]
    counts[_WORK] += visits + 2
    counts[_HELD] += holds and is_part_of_hull
    for event in log.events[: log.used[0]]:
        node, cell = event.node, box[event.node]
        if (cell.lower, cell.upper) == (space.base[node, 0], space.base[node, 1]):
            continue
        if holds and is_part_of_hull:
            if space.held[node] == 0:
                space.changed[counts[_CHANGED]] = node
                space.hull[node, 0], space.hull[node, 1] = math.inf, -math.inf
                counts[_CHANGED] += 1
            space.held[node] += 1
            space.hull[node, 0] = min(space.hull[node, 0], cell.lower)
            space.hull[node, 1] = max(space.hull[node, 1], cell.upper)
        cell.lower, cell.upper = space.base[node, 0], space.base[node, 1]
    log.used[0] = 0
    return holds


@compiled
def _keep_hull(space: _Workspace) -> bool:
    """Of the nodes that every surviving slice narrowed. False if no slice survived."""
    for node in space.changed[: space.counts[_CHANGED]]:
        if space.held[node] == space.counts[_HELD]:
            cell = space.network.box[node]
            cell.lower = space.base[node, 0] = space.hull[node, 0]
            cell.upper = space.base[node, 1] = space.hull[node, 1]
        space.held[node] = 0
    space.counts[_CHANGED] = 0
    return space.counts[_HELD] > 0
