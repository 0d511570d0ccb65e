"""First-in, first-out lists of things to revisit, in order of urgency. Nothing is listed twice."""

from typing import NamedTuple

import numpy as np

from ipresolve.problem.graph import NONE, Indices, Mask, indices
from ipresolve.runtime.kernels.decorators import compiled


class Agenda(NamedTuple):
    following: Indices  # by item
    listed: Mask  # by item
    first: Indices  # by list
    last: Indices  # by list


def new_agenda(items: int, lists: int) -> Agenda:
    return Agenda(indices(items), np.zeros(items, bool), indices(lists), indices(lists))


@compiled
def enlist(agenda: Agenda, item: int, which: int) -> None:
    if agenda.listed[item]:
        return
    agenda.listed[item] = True
    agenda.following[item] = NONE
    if agenda.first[which] == NONE:
        agenda.first[which] = item
    else:
        agenda.following[agenda.last[which]] = item
    agenda.last[which] = item


@compiled
def most_urgent(agenda: Agenda) -> int:
    """The first list that isn't empty, or NONE."""
    for which in range(len(agenda.first)):
        if agenda.first[which] != NONE:
            return which
    return NONE


@compiled
def take(agenda: Agenda, which: int) -> int:
    item = agenda.first[which]
    agenda.first[which] = agenda.following[item]
    agenda.listed[item] = False
    return item
