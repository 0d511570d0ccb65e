"""A problem in which some levers and rows may give, and whose objective is how far they do."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ipresolve.nlp.symbolic import VALUE, Symbolic, bodies_of, set_sides
from ipresolve.problem.graph import Floats, Indices, Mask, Records, indices, with_sums
from ipresolve.problem.growth import with_pairs, with_products, with_sum, with_variables
from ipresolve.problem.prepare import new_rows
from ipresolve.problem.problem import Problem

_OPEN = np.array([-np.inf, np.inf])
_SIDE = np.dtype([("is_row", np.bool_), ("index", np.int32), ("side", np.int8)])
_OF_A_ROW = 100.0  # the weight of its squared miss


class Slack(NamedTuple):
    """What may give: the levers, and then the rows."""

    levers: Records
    rows: Indices = indices(0)
    # By lever, for the sum of the moves' sizes, which tends to move few. Without them it is the sum
    # of squares, which a solver finds more surely: it has no kink at which to get stuck.
    weights: Floats | None = None


class Elastic(NamedTuple):
    """After the old variables come a rise and a fall for each thing that gives, in its own size."""

    problem: Problem
    width: int  # of the old variables
    height: int  # of the old rows
    sizes: Floats  # by variable
    row_sizes: Floats
    units: Floats  # by thing
    sources: Indices  # by new row: the old row whose side it holds, or a negative number

    def gives(self, values: Floats) -> Floats:
        rises, falls = np.split(values[self.width :], 2)
        return self.units * (rises - falls)

    def of_rows(self, multipliers: Floats) -> Floats:
        own, added = np.split(multipliers.copy(), [self.height])
        np.add.at(own, self.sources[self.sources >= 0], added[self.sources >= 0])
        return own


def elastic_problem(
    symbolic: Symbolic, slack: Slack, start: Floats, sizes: Floats, row_sizes: Floats
) -> Elastic:
    raw, levers = symbolic.raw.copy(), slack.levers
    width, height = len(raw.variables), len(raw.rows)
    is_freed = np.isin(np.arange(width), levers["index"][levers["side"] == VALUE])
    _start(raw.variables, start, is_freed)
    sides = _into_rows(raw, levers, symbolic.sides[symbolic.sides_holding(is_freed)])
    added_sizes = np.append(sizes, row_sizes)[sides["index"] + width * sides["is_row"]]
    giving = np.append(height + np.arange(len(levers)), slack.rows).astype(int)
    units = np.append(lever_sizes(levers, added_sizes[: len(levers)]), row_sizes[slack.rows])
    rows = raw.rows[giving]
    bodies = replace(symbolic, raw=raw).values(raw.variables["start"])[rows["node"]]
    needs = np.nan_to_num((bodies - np.clip(bodies, rows["lower"], rows["upper"])) / units)
    room = np.full(len(giving), np.inf)
    room[: len(levers)] = np.nan_to_num(
        abs(levers["limit"] - levers["old"]), nan=np.inf, posinf=np.inf
    )
    problem = _with_gives(raw, giving, units)
    if len(giving):
        _price(problem, slack, needs, room / units)
    sizes, row_sizes = np.append(sizes, np.ones(2 * len(giving))), np.append(row_sizes, added_sizes)
    row_sizes[giving] = np.maximum(row_sizes[giving], units)
    sources = np.where(sides["is_row"], sides["index"], -1)
    return Elastic(problem, width, height, sizes, row_sizes, units, sources)


def lever_sizes(levers: Records, otherwise: Floats) -> Floats:
    """What a lever's move is relative to: its number, unless that is next to nothing."""
    is_telling = (levers["side"] == VALUE) & (levers["old"] != 0)
    return np.where(is_telling, abs(levers["old"]), np.maximum(abs(levers["old"]), otherwise))


def _start(variables: Records, start: Floats, is_freed: Mask) -> None:
    """The solver takes no integers, so they are held, unless they are what is to change."""
    is_held = ~variables["fixed"] & (variables["integer"] | variables["irregular"])
    variables["start"] = np.where(variables["fixed"] & ~is_freed, variables["start"], start)
    whole = np.clip(np.rint(start), np.ceil(variables["lower"]), np.floor(variables["upper"]))
    variables["start"] = np.where(is_held & variables["integer"], whole, variables["start"])
    variables["fixed"] = (variables["fixed"] | is_held) & ~is_freed
    variables["integer"] = variables["irregular"] = variables["kept"] = False


def _into_rows(raw: Problem, levers: Records, formulas: Records) -> Records:
    """Give each lever a row of its own, and each side that follows from one. Return all these."""
    sides = np.concatenate(
        [own[list(_SIDE.names or ())].astype(_SIDE) for own in (levers, formulas)]
    )
    limits = sides[sides["side"] != VALUE]
    set_sides(raw, limits, _OPEN[limits["side"]])
    added, numbers = new_rows(len(sides)), np.append(levers["old"], np.zeros(len(formulas)))
    added["lower"] = np.where(sides["side"] == 1, -np.inf, numbers)
    added["upper"] = np.where(sides["side"] == 0, np.inf, numbers)
    added["node"], following = bodies_of(raw, sides), added["node"][len(levers) :]
    raw.graph, following[:] = with_pairs(raw.graph, following, formulas["node"], -1.0)
    raw.rows = np.append(raw.rows, added)
    return sides


def _with_gives(raw: Problem, rows: Indices, units: Floats) -> Problem:
    """Each row's body, less its rise and plus its fall, lies between its sides."""
    first, count = len(raw.variables), len(rows)
    problem = with_variables(replace(raw, objectives=raw.objectives[:0], sets=[]), 2 * count)
    children = np.append(problem.rows["node"][rows], np.arange(first, first + 2 * count))
    factors = np.concatenate([np.ones(count), -units, units])
    problem.graph, problem.rows["node"][rows] = with_sums(
        problem.graph, np.tile(np.arange(count), 3), children, factors, np.zeros(count)
    )
    return problem


def _price(problem: Problem, slack: Slack, needs: Floats, room: Floats) -> None:
    """For the sum of squares, a rise may be negative, and there are no falls."""
    gives = np.arange(len(problem.variables) - 2 * len(needs), len(problem.variables))
    rises, falls = np.split(problem.variables[gives[0] :], 2)
    rises["upper"] = falls["upper"] = room
    if slack.weights is None:
        rises["lower"], rises["start"], falls["fixed"] = -room, needs, True
        problem.graph, terms = with_products(
            problem.graph, gives[: len(needs)], gives[: len(needs)]
        )
        weights = np.repeat([1.0, _OF_A_ROW], [len(slack.levers), len(slack.rows)])
    else:
        rises["lower"], falls["lower"] = 0.0, 0.0
        rises["start"], falls["start"] = needs.clip(0), (-needs).clip(0)
        terms, weights = gives, np.tile(slack.weights, 2)
    problem.graph, problem.objectives = with_sum(problem.graph, terms, weights)
