"""Dropping the conditions that are constant, or that the rest of the reduced model implies.

The proven bounds only nominate candidates, since they may rest on the candidate itself. The proof
starts again from the bounds that the solver is given, and leaves every candidate out.
"""

import numpy as np

from ipresolve.interval.operators import Op
from ipresolve.interval.rounding import EPSILON
from ipresolve.nlp.values import values_at
from ipresolve.presolve.options import Options
from ipresolve.presolve.tighten.bounds import usable
from ipresolve.presolve.tighten.propagate import PropagationLimits, propagate
from ipresolve.problem.conditions import FROM_ROW, bound_conditions, is_kept, widened
from ipresolve.problem.graph import CONSTANT, NONE, Floats, Mask, Records, degrees
from ipresolve.problem.problem import Problem, margin
from ipresolve.problem.reduced import Reduced
from ipresolve.runtime.arrays import concatenated

# The square root of 6.76 is 2.6, to rounding.
_SIDE_ROUNDING = 16 * EPSILON


def ranges_in_bounds(problem: Problem, lower: Floats, upper: Floats) -> Records:
    """Return each node's range while the surviving variables keep to these bounds."""
    return propagate(problem.graph, box_conditions(problem, lower, upper), PropagationLimits(0)).box


def drop_redundant(reduced: Reduced, box: Records, options: Options) -> tuple[int, Records]:
    """Drop implied conditions. Return the count of rows dropped, and `box` made narrower."""
    problem = reduced.problem
    rows_before = reduced.rows
    _drop_implied(reduced, box, ~is_kept(problem, reduced.conditions))

    table = reduced.conditions
    is_row = table["kind"] == FROM_ROW
    candidates = is_row & (table["lower"] < table["upper"]) & ~is_kept(problem, table)
    if candidates.any():
        variables = problem.variables
        proven = ranges_in_bounds(problem, variables["proven_lower"], variables["proven_upper"])
        candidates &= np.logical_and(*_implied_sides(problem, table, proven))
    if candidates.any():
        box = _prove_without(reduced, candidates | ~is_row, box, options)
    # The candidates that stayed may still imply the bounds of eliminated variables.
    added = reduced.conditions["kind"] != FROM_ROW
    if added.any():
        box = _prove_without(reduced, added, box, options)
    dropped = np.setdiff1d(rows_before, reduced.rows, assume_unique=True)
    reduced.redundant = np.append(reduced.redundant, dropped)
    return len(dropped), box


def _prove_without(reduced: Reduced, candidates: Mask, box: Records, options: Options) -> Records:
    problem = reduced.problem
    rows = reduced.conditions.compress(~candidates)
    rows = widened(rows, problem.rows["error"][rows["row"]])
    rows = rows.compress(usable(problem, rows, options))
    table = concatenated(box_conditions(problem, reduced.lower, reduced.upper), rows)
    # Integrality is left out, so that the proof also holds for a solver that relaxes it.
    limits = PropagationLimits(options.max_visits, options.feasibility_tolerance)
    narrower, failed, _ = propagate(problem.graph, table, limits)
    if failed != NONE:
        return box
    _drop_implied(reduced, narrower, candidates)
    return narrower


def box_conditions(problem: Problem, lower: Floats, upper: Floats) -> Records:
    return bound_conditions(problem, np.minimum(lower, upper), upper).compress(problem.survives)


def _drop_implied(reduced: Reduced, box: Records, candidates: Mask) -> None:
    """Drop the candidates that `box` implies. Only an added inequality may lose just one side."""
    table = reduced.conditions
    lower, upper = (side & candidates for side in _implied_sides(reduced.problem, table, box))
    added = table["kind"] != FROM_ROW
    table["lower"][lower & added] = -np.inf
    table["upper"][upper & added] = np.inf
    reduced.conditions = table.compress(~(lower & upper))


def _implied_sides(problem: Problem, table: Records, box: Records) -> tuple[Mask, Mask]:
    nodes, cells = problem.graph.nodes.take(table["node"]), box.take(table["node"])
    offset = np.where(nodes["op"] == Op.SUM, np.abs(nodes["value"]), 0.0)
    sizes = np.maximum(offset, np.abs([table["lower"], table["upper"]]))
    below, above = _SIDE_ROUNDING * np.nan_to_num(sizes, posinf=0.0)
    return cells["lower"] >= table["lower"] - below, cells["upper"] <= table["upper"] + above


def drop_constant_rows(reduced: Reduced, rounding: Floats, options: Options) -> int:
    """Drop the constant conditions that hold, and note the rest. Count the user's rows dropped."""
    problem, table = reduced.problem, reduced.conditions
    constant = degrees(problem.graph)[table["node"]] == CONSTANT
    if not constant.any():
        return 0
    no_values = np.full(len(problem.variables), np.nan)
    value = values_at(problem, no_values)[table["node"]]
    tolerance, is_row = options.feasibility_tolerance, table["kind"] == FROM_ROW
    allowed = margin(value, tolerance)
    rows = table["row"][is_row]
    allowed[is_row] = tolerance * problem.rows["scale"][rows] + rounding[rows]
    lower, upper = table["lower"] - allowed, table["upper"] + allowed
    # A value of NaN is neither: the solver may know an external function that we can't call.
    met = constant & (lower <= value) & (value <= upper)
    violated = constant & ((value < lower) | (value > upper))
    reduced.violated = table["row"][violated & (table["row"] != NONE)]
    dropped = met & ~is_kept(problem, table)
    # A row that is constant because it fixed its own variables is not redundant.
    variables = problem.variables
    no_row = variables["row"] == NONE
    fixing = np.append(variables["lower_row"][no_row], variables["upper_row"][no_row])
    removed = table["row"][dropped & is_row]
    reduced.redundant = np.unique(removed[~np.isin(removed, fixing, kind="table")])
    reduced.conditions = table.compress(~dropped)
    return int((dropped & is_row).sum())
