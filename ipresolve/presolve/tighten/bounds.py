"""Proving the variables' bounds from the problem's rows."""

from typing import NamedTuple

import numpy as np

from ipresolve.presolve.options import Options
from ipresolve.presolve.tighten.propagate import PropagationLimits, propagate
from ipresolve.presolve.tighten.squares import with_squares
from ipresolve.problem.conditions import (
    FROM_BOUNDS,
    bound_conditions,
    domain_conditions,
    row_conditions,
    widened,
)
from ipresolve.problem.graph import CONSTANT, NONE, NONLINEAR, ExpressionGraph, as_lines, degrees
from ipresolve.problem.log import Round
from ipresolve.problem.problem import Contradiction, Problem
from ipresolve.runtime.arrays import Mask, Records, concatenated


class Propagated(NamedTuple):
    graph: ExpressionGraph  # the problem's, perhaps with more nodes
    conditions: Records
    box: Records
    moved: int


def tighten_bounds(problem: Problem, options: Options) -> int:
    """Narrow the proven bounds, and count those that moved. Raises Contradiction."""
    return propagated(problem, options).moved


def propagated(problem: Problem, options: Options) -> Propagated:
    variables, graph = problem.variables, problem.graph
    table = _conditions(problem, options)
    if options.tighten == "strong" and not options.linear_only:
        graph, table = with_squares(graph, table)
    is_logged = problem.history is not None
    limits = PropagationLimits(options.max_visits, options.feasibility_tolerance, is_logged)
    integers = np.flatnonzero(variables["integer"] & problem.survives)
    box, failed, log = propagate(graph, table, limits, integers)
    cells = box.take(variables["node"])
    raised = cells["lower"] > variables["proven_lower"]
    lowered = cells["upper"] < variables["proven_upper"]
    if problem.history is not None:
        state = variables["node"].copy(), problem.rows["live"].copy(), np.array([raised, lowered])
        problem.history.append(Round(graph, table, log, *state, failed != NONE))
    if failed != NONE:
        raise Contradiction

    rows_behind = np.append(table["row"], NONE)
    for side, moved in (("lower", raised), ("upper", lowered)):
        variables[f"proven_{side}"][moved] = cells[side][moved]
        variables[f"{side}_row"][moved] = rows_behind[cells[f"{side}_owner"][moved]]
    for crossed in np.flatnonzero(variables["proven_lower"] > variables["proven_upper"])[:1]:
        raise Contradiction(variable=crossed)
    return Propagated(graph, table, box, int(raised.sum() + lowered.sum()))


def _conditions(problem: Problem, options: Options) -> Records:
    variables, rows = problem.variables, row_conditions(problem)
    table = concatenated(
        bound_conditions(problem, variables["proven_lower"], variables["proven_upper"]),
        widened(rows, problem.rows["error"][rows["row"]]),
        domain_conditions(problem),
    )
    return table.compress(usable(problem, table, options))


def usable(problem: Problem, table: Records, options: Options) -> Mask:
    """Select the conditions that the options let us propagate."""
    if options.tighten and not options.linear_only:
        return np.ones(len(table), bool)
    degree = degrees(problem.graph)[table["node"]]
    if options.tighten:
        return degree != NONLINEAR
    # Even without tightening, bounds move through a doubleton, and constants are checked.
    is_line = as_lines(problem.graph, table["node"]).variable != NONE
    return (degree == CONSTANT) | (is_line & (table["kind"] == FROM_BOUNDS))
