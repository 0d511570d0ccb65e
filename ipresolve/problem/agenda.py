"""Work lists: first-in, first-out queues in order of priority, in which no item waits twice."""

from typing import NamedTuple

import numpy as np

from ipresolve.problem.graph import NONE, Indices, Mask, indices
from ipresolve.runtime.kernels.decorators import compiled


class Agenda(NamedTuple):
    following: Indices  # by item: the next in its queue
    listed: Mask  # by item
    first: Indices  # by queue
    last: Indices  # by queue


def new_agenda(items: int, queues: int) -> Agenda:
    return Agenda(indices(items), np.zeros(items, bool), indices(queues), indices(queues))


@compiled
def enqueue(agenda: Agenda, item: int, queue: int) -> None:
    if agenda.listed[item]:
        return
    agenda.listed[item] = True
    agenda.following[item] = NONE
    if agenda.first[queue] == NONE:
        agenda.first[queue] = item
    else:
        agenda.following[agenda.last[queue]] = item
    agenda.last[queue] = item


@compiled
def first_nonempty(agenda: Agenda) -> int:
    """Return the first queue that isn't empty, or NONE."""
    for queue in range(len(agenda.first)):
        if agenda.first[queue] != NONE:
            return queue
    return NONE


@compiled
def take(agenda: Agenda, queue: int) -> int:
    item = agenda.first[queue]
    agenda.first[queue] = agenda.following[item]
    agenda.listed[item] = False
    return item
