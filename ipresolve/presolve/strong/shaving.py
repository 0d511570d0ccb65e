"""Refuting slices of a range by propagation, and keeping the hull of what the others imply.

This is 3BCID, of Trombettoni and Chabert. For a binary variable it is probing.
"""

import math
from typing import NamedTuple

import numpy as np

from ipresolve.interval.arithmetic import EMPTY, Interval, hull, is_empty
from ipresolve.presolve.strong.contractor import (
    Contraction,
    Snapshot,
    has_moved,
    shared_support,
    slice_end,
)
from ipresolve.presolve.tighten.propagate import (
    ConstraintNetwork,
    PropagationLimits,
    narrow,
    new_network,
    run,
    visit,
)
from ipresolve.presolve.tighten.revise import Revision, new_revision, range_of
from ipresolve.problem.agenda import first_nonempty, take
from ipresolve.problem.conditions import FROM_ROW, widened
from ipresolve.problem.graph import NONE, Floats, Indices, as_indices, indices
from ipresolve.problem.log import new_log
from ipresolve.runtime.budget import Budget
from ipresolve.runtime.kernels.decorators import compiled, kernel

_END_SLICES, _EDGE_HALVINGS = 8, 12
_MAX_TRIAL_VISITS = 1500
_TARGET_BATCH = 64
# A pass is given up after this many batches in a row have gained nothing.
_MAX_IDLE_BATCHES = 3


class _Workspace(NamedTuple):
    network: ConstraintNetwork  # whose log is the trail that undoes a trial
    revision: Revision
    base: Floats  # the ranges outside any trial
    hull: Floats  # by node: of the trials that held and changed it
    held: Indices  # by node: how many those are
    changed: Indices  # the nodes with any
    used: Indices  # by condition: the latest trial that it took part in
    counts: Indices  # trials, those that held for this target, changed nodes, and visits


_TRIAL_COUNT, _SURVIVING, _CHANGED_NODES, _VISIT_COUNT = range(4)  # positions in `counts`


class Shaving:
    name = "shaving"

    def __init__(self) -> None:
        self._next = 0

    def contract(self, snapshot: Snapshot, budget: Budget) -> Contraction:
        space, idle = _new_workspace(snapshot), 0
        budget.spend(5 * len(space.base))
        if space.counts[_SURVIVING] == NONE:  # Rows that are only wider can't fail but by chance.
            return Contraction(snapshot.ranges(), False, shared_support(snapshot, space.used))
        # Batches from all over the model show soonest whether shaving pays on it.
        batches = np.array_split(snapshot.targets, math.ceil(len(snapshot.targets) / _TARGET_BATCH))
        order = np.argsort(np.arange(len(batches)) * (math.sqrt(5) - 1) / 2 % 1)
        for _ in batches:
            if budget.exhausted or idle == _MAX_IDLE_BATCHES:
                break
            batch = as_indices(batches[order[self._next % len(order)]])
            self._next += 1
            before, space.counts[_VISIT_COUNT] = space.base[batch], 0
            holds = _shave_all(space, batch, min(budget.work, 1e9))
            budget.spend(2 * int(space.counts[_VISIT_COUNT]))
            if not holds:
                return Contraction(space.base, True, shared_support(snapshot, space.used))
            idle = 0 if has_moved(before, space.base[batch]) else idle + 1
        return Contraction(space.base, False, shared_support(snapshot, space.used))


def _new_workspace(snapshot: Snapshot) -> _Workspace:
    """Set up the trials, on rows widened so that no point feasible to the tolerance is refuted."""
    problem, graph, table = snapshot.problem, snapshot.graph, snapshot.conditions
    sizes = np.minimum(abs(table["lower"]), abs(table["upper"]))
    sizes[np.isinf(sizes)] = 0
    is_row = table["kind"] == FROM_ROW
    sizes[is_row] = problem.rows["scale"][table["row"][is_row]]
    table = widened(table, sizes * (snapshot.tolerance - problem.slack))
    integers, size = np.flatnonzero(snapshot.box["integer"]), len(graph.nodes)
    network = new_network(graph, table, PropagationLimits(50, snapshot.tolerance), integers, 0)
    failed, revision = run(network, table), new_revision(graph)
    trail = new_log(size, 8 * (_MAX_TRIAL_VISITS + len(revision.lower)))
    network = network._replace(limits=PropagationLimits(2**30, snapshot.tolerance), log=trail)
    base = np.stack([network.box["lower"], network.box["upper"]], axis=1)
    counts = as_indices([0, 0 if failed == NONE else NONE, 0, 0])
    held, changed, used = indices(size, 0), indices(size), indices(len(table), 0)
    return _Workspace(network, revision, base, base.copy(), held, changed, used, counts)


@kernel
def _shave_all(space: _Workspace, targets: Indices, work: float) -> bool:
    """Shave each target. Return False if one has no slice left."""
    for target in targets:
        x = range_of(space.network.box, target)
        if x[0] < x[1] and 2 * space.counts[_VISIT_COUNT] < work:
            space.counts[_SURVIVING] = 0
            x = _shave_end(space, target, _shave_end(space, target, x, 0), 1)
            if not is_empty(x):
                _try_slice(space, target, x, True)
            if not _keep_hull(space):
                return False
    return True


@compiled
def _shave_end(space: _Workspace, target: int, x: Interval, side: int) -> Interval:
    """Drop the refuted slices at this end, take the next into the hull, and return the rest."""
    is_integer = space.network.box[target].integer
    for step in range(_END_SLICES):
        if is_empty(x):
            break
        inner = slice_end(x, 1 if side == 0 else _END_SLICES - step - 1, _END_SLICES - step)
        piece, rest = _split(x, inner, side, is_integer)
        if not _try_slice(space, target, piece, False):
            x = rest
            continue
        # Where the bound is exact, even a sliver holds. Elsewhere halving finds the edge.
        for halving in range(_EDGE_HALVINGS):
            if halving == 0:
                at = slice_end(piece, 1 if side == 0 else 99, 100)
            else:
                at = slice_end(piece, 1, 2)
            outer, inside = _split(piece, at, side, is_integer)
            if is_empty(inside):
                break
            if not _try_slice(space, target, outer, False):
                piece = inside
            elif halving == 0:
                break
            else:
                piece, rest = outer, hull(inside, rest)
        _try_slice(space, target, piece, True)
        return rest
    return EMPTY


@compiled
def _split(x: Interval, at: float, side: int, is_integer: bool) -> tuple[Interval, Interval]:
    """Split x at a point, and return the part at this side and then the other."""
    if at == x[1 - side]:
        return x, EMPTY
    below = above = at
    if is_integer and abs(at) < 1e15:
        below = np.floor(at) if side == 0 else np.ceil(at) - 1
        above = below + 1
    return ((x[0], below), (above, x[1])) if side == 0 else ((above, x[1]), (x[0], below))


@compiled
def _try_slice(space: _Workspace, target: int, piece: Interval, is_part_of_hull: bool) -> bool:
    """Return whether propagation fails to refute the piece, and restore the ranges."""
    network, log, counts = space.network, space.network.log, space.counts
    box, room = network.box, len(log.events) - 2 * len(space.revision.lower) - 4
    counts[_TRIAL_COUNT] += 1
    holds, visits = narrow(network, target, piece, box[target].owner, NONE), 0
    while first_nonempty(network.agenda) != NONE:
        index = take(network.agenda, first_nonempty(network.agenda))
        if holds and visits < _MAX_TRIAL_VISITS and log.used[0] < room:
            holds = visit(network, index, space.revision)
            visits += 1 + (network.graph.nodes[index].end - network.graph.nodes[index].first) // 3
            if box[index].owner != NONE:
                space.used[box[index].owner] = counts[_TRIAL_COUNT]
    counts[_VISIT_COUNT] += visits + 2
    counts[_SURVIVING] += holds and is_part_of_hull
    for event in log.events[: log.used[0]]:
        node, cell = event.node, box[event.node]
        if (cell.lower, cell.upper) == (space.base[node, 0], space.base[node, 1]):
            continue
        if holds and is_part_of_hull:
            if space.held[node] == 0:
                space.changed[counts[_CHANGED_NODES]] = node
                space.hull[node, 0], space.hull[node, 1] = math.inf, -math.inf
                counts[_CHANGED_NODES] += 1
            space.held[node] += 1
            space.hull[node, 0] = min(space.hull[node, 0], cell.lower)
            space.hull[node, 1] = max(space.hull[node, 1], cell.upper)
        cell.lower, cell.upper = space.base[node, 0], space.base[node, 1]
    log.used[0] = 0
    return holds


@compiled
def _keep_hull(space: _Workspace) -> bool:
    """Narrow each node to its hull over the surviving slices. Return False if there are none."""
    for node in space.changed[: space.counts[_CHANGED_NODES]]:
        if space.held[node] == space.counts[_SURVIVING]:
            cell = space.network.box[node]
            cell.lower = space.base[node, 0] = space.hull[node, 0]
            cell.upper = space.base[node, 1] = space.hull[node, 1]
        space.held[node] = 0
    space.counts[_CHANGED_NODES] = 0
    return space.counts[_SURVIVING] > 0
