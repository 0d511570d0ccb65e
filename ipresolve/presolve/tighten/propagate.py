"""Feasibility-based bound tightening (FBBT): conditions in, a range for every node out.

Each node keeps its range, so that rows tell each other about the subexpressions that they share.
"""

from typing import NamedTuple

import numpy as np

from ipresolve.interval.arithmetic import Interval, intersect, is_empty
from ipresolve.interval.operators import Op
from ipresolve.presolve.tighten.revise import CELL, Revision, new_revision, range_of, revise
from ipresolve.problem.agenda import Agenda, enqueue, first_nonempty, new_agenda, take
from ipresolve.problem.builder import OutOfRoom
from ipresolve.problem.graph import NONE, ExpressionGraph, Parents, owners, parents_of
from ipresolve.problem.log import Log, new_log, record
from ipresolve.runtime.arrays import Indices, Records
from ipresolve.runtime.kernels.arithmetic import prefetch
from ipresolve.runtime.kernels.decorators import compiled, kernel

# A change is worth passing on if it exceeds this fraction of the width, or of the bound itself.
_MIN_VARIABLE_GAIN = 1e-3
# Inside an expression the bar is lower, since the rest of the expression may magnify the change.
_MIN_INNER_GAIN = 1e-5
# A sum with more terms waits until the short nodes have settled.
_LONG_SUM_TERMS = 64
_SOON, _LATER = range(2)


class PropagationLimits(NamedTuple):
    max_visits: int  # of each node; with 0, ranges only flow up from the variables
    tolerance: float = 0.0  # by which an integer, or a separate piece, may lie outside a range
    is_logged: bool = False


class Propagation(NamedTuple):
    box: Records  # of CELL, by node; it means nothing after a failure
    failed: int  # the position of a condition that can't hold, or NONE
    log: Log


class ConstraintNetwork(NamedTuple):
    graph: ExpressionGraph
    parents: Parents
    box: Records
    agenda: Agenda
    limits: PropagationLimits
    log: Log


def propagate(
    graph: ExpressionGraph,
    conditions: Records,
    limits: PropagationLimits,
    integers: Indices | None = None,
) -> Propagation:
    capacity = 16 * len(graph.nodes) + 2 * len(conditions) + 1000 if limits.is_logged else 0
    while True:
        network = new_network(graph, conditions, limits, integers, capacity)
        try:
            return Propagation(network.box, run(network, conditions), network.log)
        except OutOfRoom:
            capacity *= 4


def run(network: ConstraintNetwork, conditions: Records) -> int:
    """Propagate, and return the position of a condition that can't hold, or NONE."""
    return _propagate(network, conditions, new_revision(network.graph))


def new_network(
    graph: ExpressionGraph,
    conditions: Records,
    limits: PropagationLimits,
    integers: Indices | None,
    log_capacity: int,
) -> ConstraintNetwork:
    box = np.zeros(len(graph.nodes), CELL)
    box["lower"], box["upper"] = -np.inf, np.inf
    box["lower_owner"] = box["upper_owner"] = NONE
    box["owner"] = owners(graph, conditions["node"])
    box["integer"] = (graph.nodes["op"] == Op.FLOOR) | (graph.nodes["op"] == Op.CEIL)
    if integers is not None:
        box["integer"][integers] = True
    agenda, log = new_agenda(len(box), 2), new_log(len(box), log_capacity)
    return ConstraintNetwork(graph, parents_of(graph), box, agenda, limits, log)


@kernel
def _propagate(network: ConstraintNetwork, conditions: Records, revision: Revision) -> int:
    box, agenda, size = network.box, network.agenda, len(network.box)
    # A node that is about to be swept needn't go on the agenda.
    for index in range(size):
        agenda.listed[index] = True
    for position in range(len(conditions)):
        condition = conditions[position]
        if not narrow(network, condition.node, (condition.lower, condition.upper), position, NONE):
            return position
    # One sweep up and one down carry even small changes along a chain, in either direction.
    sweeps, step = (2 * size if network.limits.max_visits > 0 else size), 0
    while True:
        if step < sweeps:
            index = step if step < size else 2 * size - 1 - step
            agenda.listed[index] = step < size
            step += 1
            if step > size and not _has_changed(network, index):
                continue
        elif first_nonempty(agenda) != NONE:
            index = take(agenda, first_nonempty(agenda))
            _prefetch_ahead(network, agenda.following[index])
        else:
            return NONE
        if not visit(network, index, revision):
            return box[index].owner


@compiled
def _prefetch_ahead(network: ConstraintNetwork, index: int) -> None:
    """Prefetch what the next three visits will read, since the agenda jumps about in memory."""
    graph, parents, following = network.graph, network.parents, network.agenda.following
    if index == NONE:
        return
    node, first = graph.nodes[index], parents.start[index]
    for position in range(node.first, min(node.end, node.first + _LONG_SUM_TERMS)):
        _prefetch_node(network, graph.edges[position].child)
    for position in range(first, min(parents.start[index + 1], first + 4)):
        _prefetch_node(network, parents.nodes[position])
    second = following[index]
    if second != NONE:
        prefetch(graph.edges, graph.nodes[second].first)
        prefetch(graph.edges, graph.nodes[second].end - 1)
        prefetch(parents.nodes, parents.start[second])
        _prefetch_node(network, following[second])
        prefetch(following, following[second])


@compiled
def _prefetch_node(network: ConstraintNetwork, index: int) -> None:
    prefetch(network.box, index)
    prefetch(network.box, index + 1)  # A cell may straddle two lines of the cache.
    prefetch(network.graph.nodes, index)
    prefetch(network.parents.start, index)


@compiled
def _has_changed(network: ConstraintNetwork, index: int) -> bool:
    """Return whether the node or a child has changed since the sweep up passed it."""
    node, box = network.graph.nodes[index], network.box
    has_changed = box[index].changed_by > index or box[index].integer
    for position in range(node.first, node.end):
        changed_by = box[network.graph.edges[position].child].changed_by
        has_changed |= changed_by > index or (changed_by == index and node.op != Op.SUM)
    return has_changed and node.op != Op.VARIABLE


@compiled
def visit(network: ConstraintNetwork, index: int, revision: Revision) -> bool:
    """Revise a node and apply the outcome. Return False if a range comes out empty."""
    graph, cell = network.graph, network.box[index]
    cell.visits += 1
    z, revised = revise(graph, network.box, index, revision, network.limits.tolerance)
    # A branch that is never defined is never taken, which contradicts nothing.
    if cell.owner == NONE and is_empty(intersect(z, range_of(network.box, index))):
        return True
    if not narrow(network, index, z, cell.owner, index):
        return False
    for term in range(revised):
        child = graph.edges[graph.nodes[index].first + term].child
        x = revision.lower[term], revision.upper[term]
        if not narrow(network, child, x, cell.owner, index):
            return False
    return True


@compiled
def narrow(network: ConstraintNetwork, index: int, x: Interval, owner: int, source: int) -> bool:
    """Intersect a node's range with x, as the node `source` implies. Return False if it empties."""
    cell, old = network.box[index], range_of(network.box, index)
    if x[0] <= old[0] and old[1] <= x[1]:
        return True
    if cell.integer:
        tolerance = network.limits.tolerance
        x = (np.ceil(x[0] - tolerance), np.floor(x[1] + tolerance))
    record(network.log, index, old, x, source, owner)
    new = intersect(old, x)
    if is_empty(new):
        return False
    cell.lower, cell.upper = new
    cell.changed_by = max(cell.changed_by, source)
    if new[0] > old[0]:
        cell.lower_owner = owner
    if new[1] < old[1]:
        cell.upper_owner = owner
    if source != index:
        cell.owner = owner
    is_variable = network.graph.nodes[index].op == Op.VARIABLE
    if _is_significant(old, new, _MIN_VARIABLE_GAIN if is_variable else _MIN_INNER_GAIN):
        # Rounding to an integer matters even to the node that caused it.
        _schedule_neighbours(network, index, NONE if cell.integer else source)
    return True


@compiled
def _is_significant(old: Interval, new: Interval, fraction: float) -> bool:
    for side in range(2):
        if new[side] != old[side]:
            size = min(old[1] - old[0], max(abs(old[side]), abs(new[side])))
            if abs(new[side] - old[side]) >= fraction * size:
                return True
    return False


@compiled
def _schedule_neighbours(network: ConstraintNetwork, index: int, source: int) -> None:
    """Put a changed node and its parents on the agenda, but not the one that changed it."""
    cell, parents = network.box[index], network.parents
    if cell.visits == 0 or cell.alerts >= network.limits.max_visits:
        return
    cell.alerts += 1
    if index != source and network.graph.nodes[index].op != Op.VARIABLE:
        _schedule(network, index)
    for position in range(parents.start[index], parents.start[index + 1]):
        parent = parents.nodes[position]
        # One pass settles a sum, but a product may gain from its own result.
        if parent != source or network.graph.nodes[parent].op != Op.SUM:
            _schedule(network, parent)


@compiled
def _schedule(network: ConstraintNetwork, index: int) -> None:
    if network.box[index].visits < network.limits.max_visits:
        node = network.graph.nodes[index]
        enqueue(network.agenda, index, _LATER if node.end - node.first > _LONG_SUM_TERMS else _SOON)
