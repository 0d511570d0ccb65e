"""Repairs of a model in which something is specified twice: drop an equation, or free a value."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from ipresolve.nlp.symbolic import VALUE
from ipresolve.problem.graph import Floats
from ipresolve.solving.cautions import Concern
from ipresolve.studies.repair.solver import ElasticSolver

_MOST_TRIED, _MOST_DROPPED, _MOST_FREED = 6, 2, 1


class Release(NamedTuple):
    is_row: bool
    place: int  # in the symbolic problem
    point: Floats


def releases(solver: ElasticSolver, redundant: Concern, start: Floats) -> list[Release]:
    inquiry = solver.inquiry
    levers, places = inquiry.levers, inquiry.places[list(redundant.variables)]
    places = places[np.isin(places, levers["index"][levers["side"] == VALUE])]
    # What was added last is the likeliest to be too much.
    rows = sorted(redundant.rows, reverse=True) * inquiry.may_deactivate
    dropped, freed = (
        _working(solver, True, rows, start),
        _working(solver, False, places.tolist(), start),
    )
    return [*islice(dropped, _MOST_DROPPED), *islice(freed, _MOST_FREED)]


def _working(
    solver: ElasticSolver, is_row: bool, places: list[int], start: Floats
) -> Iterator[Release]:
    for place in places[:_MOST_TRIED]:
        changed = solver.inquiry.symbolic.at(start)
        if is_row:
            changed.raw.rows["lower"][place], changed.raw.rows["upper"][place] = -np.inf, np.inf
            sides = changed.sides
            changed = replace(changed, sides=sides[~(sides["is_row"] & (sides["index"] == place))])
        else:
            changed.raw.variables["fixed"][place] = False
        if (point := solver.settle(changed)) is not None:
            yield Release(is_row, place, point)
