"""The elastic problem: some levers and rows get slacks, and the objective is their size."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ipresolve.nlp.symbolic import VALUE, Symbolic, bodies_of, set_sides
from ipresolve.problem.graph import Floats, Indices, Mask, Records, indices, with_sums
from ipresolve.problem.growth import with_pairs, with_products, with_sum, with_variables
from ipresolve.problem.prepare import new_rows
from ipresolve.problem.problem import Problem

_SIDE_KEY = np.dtype([("is_row", np.bool_), ("index", np.int32), ("side", np.int8)])
_ROW_SLACK_WEIGHT = 100.0  # for its squared slack; a lever's is 1


class Elasticity(NamedTuple):
    """The levers and rows that get slacks, in that order."""

    levers: Records
    rows: Indices = indices(0)
    # By lever, for an l1 objective, which tends to move few. Without them the objective is the sum
    # of squares, which a solver finds more surely: it has no kink at which to get stuck.
    weights: Floats | None = None


class Elastic(NamedTuple):
    """An elastic problem. After the old variables come each scaled slack's rise and fall."""

    problem: Problem
    width: int  # of the old variables
    height: int  # of the old rows
    sizes: Floats  # by variable
    row_sizes: Floats
    units: Floats  # by slack
    sources: Indices  # by new row: the old row whose side it holds, or a negative number
    degree: int  # of the objective

    def slacks(self, values: Floats) -> Floats:
        rises, falls = np.split(values[self.width :], 2)
        return self.units * (rises - falls)

    def original_multipliers(self, multipliers: Floats) -> Floats:
        old, added = np.split(multipliers.copy(), [self.height])
        np.add.at(old, self.sources[self.sources >= 0], added[self.sources >= 0])
        return np.nan_to_num(old)


def elastic_problem(
    symbolic: Symbolic, relaxation: Elasticity, start: Floats, sizes: Floats, row_sizes: Floats
) -> Elastic:
    raw, levers = symbolic.raw.copy(), relaxation.levers
    width, height = len(raw.variables), len(raw.rows)
    is_freed = np.isin(np.arange(width), levers["index"][levers["side"] == VALUE])
    _set_start(raw.variables, start, is_freed)
    sides = _add_lever_rows(raw, levers, symbolic.sides[symbolic.sides_holding(is_freed)])
    added_sizes = np.append(sizes, row_sizes)[sides["index"] + width * sides["is_row"]]
    relaxed = np.append(height + np.arange(len(levers)), relaxation.rows).astype(int)
    units = np.append(lever_sizes(levers, added_sizes[: len(levers)]), row_sizes[relaxation.rows])
    rows = raw.rows[relaxed]
    bodies = replace(symbolic, raw=raw).values(raw.variables["start"])[rows["node"]]
    excess = np.nan_to_num((bodies - np.clip(bodies, rows["lower"], rows["upper"])) / units)
    room = np.full(len(relaxed), np.inf)
    to_limit = abs(levers["limit"] - levers["old"])
    room[: len(levers)] = np.nan_to_num(to_limit, nan=np.inf, posinf=np.inf)
    problem = _with_slacks(raw, relaxed, units)
    if len(relaxed):
        _set_objective(problem, relaxation, excess, room / units)
    sizes = np.append(sizes, np.ones(2 * len(relaxed)))
    row_sizes = np.append(row_sizes, added_sizes)
    row_sizes[relaxed] = np.maximum(row_sizes[relaxed], units)
    sources = np.where(sides["is_row"], sides["index"], -1)
    degree = 2 if relaxation.weights is None else 1
    return Elastic(problem, width, height, sizes, row_sizes, units, sources, degree)


def lever_sizes(levers: Records, otherwise: Floats) -> Floats:
    """Return what each lever's move is relative to: its number, unless that is next to nothing."""
    is_nonzero_value = (levers["side"] == VALUE) & (levers["old"] != 0)
    return np.where(is_nonzero_value, abs(levers["old"]), np.maximum(abs(levers["old"]), otherwise))


def _set_start(variables: Records, start: Floats, is_freed: Mask) -> None:
    """Set the start, and fix the integers that are no levers, since the solver takes none."""
    is_held = ~variables["fixed"] & (variables["integer"] | variables["irregular"])
    variables["start"] = np.where(variables["fixed"] & ~is_freed, variables["start"], start)
    rounded = np.clip(np.rint(start), np.ceil(variables["lower"]), np.floor(variables["upper"]))
    variables["start"] = np.where(is_held & variables["integer"], rounded, variables["start"])
    variables["fixed"] = (variables["fixed"] | is_held) & ~is_freed
    variables["integer"] = variables["irregular"] = variables["kept"] = False


def _add_lever_rows(raw: Problem, levers: Records, formulas: Records) -> Records:
    """Add a row for each lever and for each side that depends on one, and return those sides."""
    fields = list(_SIDE_KEY.names or ())
    sides = np.concatenate([table[fields].astype(_SIDE_KEY) for table in (levers, formulas)])
    limits = sides[sides["side"] != VALUE]
    set_sides(raw, limits, np.where(limits["side"] == 0, -np.inf, np.inf))
    added, numbers = new_rows(len(sides)), np.append(levers["old"], np.zeros(len(formulas)))
    added["lower"] = np.where(sides["side"] == 1, -np.inf, numbers)
    added["upper"] = np.where(sides["side"] == 0, np.inf, numbers)
    added["node"], following = bodies_of(raw, sides), added["node"][len(levers) :]
    raw.graph, following[:] = with_pairs(raw.graph, following, formulas["node"], -1.0)
    raw.rows = np.append(raw.rows, added)
    return sides


def _with_slacks(raw: Problem, rows: Indices, units: Floats) -> Problem:
    """Return the problem with a rise subtracted from each of these rows, and a fall added."""
    first, count = len(raw.variables), len(rows)
    problem = with_variables(replace(raw, objectives=raw.objectives[:0], sets=[]), 2 * count)
    children = np.append(problem.rows["node"][rows], np.arange(first, first + 2 * count))
    factors = np.concatenate([np.ones(count), -units, units])
    owners, offsets = np.tile(np.arange(count), 3), np.zeros(count)
    problem.graph, bodies = with_sums(problem.graph, owners, children, factors, offsets)
    problem.rows["node"][rows] = bodies
    return problem


def _set_objective(problem: Problem, relaxation: Elasticity, excess: Floats, room: Floats) -> None:
    """Bound, start and penalise the slacks. In a sum of squares, rises of either sign suffice."""
    slacks = np.arange(len(problem.variables) - 2 * len(excess), len(problem.variables))
    rises, falls = np.split(problem.variables[slacks[0] :], 2)
    rises["upper"] = falls["upper"] = room
    if relaxation.weights is None:
        rises["lower"], rises["start"], falls["fixed"] = -room, excess, True
        rise_nodes = slacks[: len(excess)]
        problem.graph, terms = with_products(problem.graph, rise_nodes, rise_nodes)
        counts = len(relaxation.levers), len(relaxation.rows)
        weights = np.repeat([1.0, _ROW_SLACK_WEIGHT], counts)
    else:
        rises["lower"], falls["lower"] = 0.0, 0.0
        rises["start"], falls["start"] = excess.clip(0), (-excess).clip(0)
        terms, weights = slacks, np.tile(relaxation.weights, 2)
    problem.graph, problem.objectives = with_sum(problem.graph, terms, weights)
