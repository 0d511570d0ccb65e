"""The log of tightening, by which a contradiction is traced back to its causes."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ipresolve.interval.arithmetic import Interval
from ipresolve.problem.builder import OutOfRoom
from ipresolve.problem.graph import NONE, ExpressionGraph, Floats, Indices, Mask, Records, indices
from ipresolve.runtime.arrays import record_type
from ipresolve.runtime.kernels.decorators import compiled

LOWER, UPPER = range(2)

EVENT = record_type(
    value=np.float64,
    node=np.int32,
    side=np.int32,
    source=np.int32,  # the node that was being revised, or NONE for a condition
    owner=np.int32,  # that condition, or one that always evaluates the source
    previous=np.int32,  # the event before it on this side of this node, or NONE
)


class Log(NamedTuple):
    """Every change of a range in one propagation, with what caused it."""

    events: Records  # empty if no record is kept
    latest: Indices  # at 2 * node + side: an event, or NONE
    used: Indices  # one entry


def new_log(node_count: int, capacity: int) -> Log:
    return Log(np.empty(capacity, EVENT), indices(2 * node_count if capacity else 0), indices(1, 0))


@compiled
def record(log: Log, node: int, old: Interval, new: Interval, source: int, owner: int) -> None:
    if len(log.events) == 0:
        return
    if log.used[0] + 2 > len(log.events):
        raise OutOfRoom
    for side in range(2):
        if new[side] > old[side] if side == LOWER else new[side] < old[side]:
            event = log.events[log.used[0]]
            event.value, event.node, event.side = new[side], node, side
            event.source, event.owner, event.previous = source, owner, log.latest[2 * node + side]
            log.latest[2 * node + side] = log.used[0]
            log.used[0] += 1


def event_before(log: Log, node: int, side: int, time: int) -> int:
    """Return the latest event on this side of the node before event `time`, or NONE."""
    event = int(log.latest[2 * node + side])
    while event != NONE and event >= time:
        event = int(log.events[event]["previous"])
    return event


class Round(NamedTuple):
    """One round of propagation."""

    graph: ExpressionGraph
    conditions: Records
    log: Log
    nodes: Indices  # by variable: itself, or its definition at the time
    live: Mask  # by row
    moved: Mask  # by side and variable: whether this round improved the proven bound
    failed: bool


class Support(NamedTuple):
    """The conditions and bounds on which a proof from several rows rests."""

    conditions: Records
    bounds: list[tuple[int, int]] | None  # as (variable, side); None for all in those conditions


class StrongRound(NamedTuple):
    """One round of one of the strong techniques."""

    technique: str
    graph: ExpressionGraph
    bounds: Floats  # by variable and side
    support: Callable[[int, int], Support]  # of a node's side; for a failure, of NONE
    nodes: Indices
    live: Mask
    moved: Mask
    failed: bool
