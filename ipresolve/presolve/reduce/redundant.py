"""Conditions that the rest of the reduced model implies.

The proven bounds only nominate candidates, since a row may have proved its own excuse. The proof
starts again from the bounds that the solver is given, and leaves every candidate out.
"""

import numpy as np

from ipresolve.interval.operators import Op
from ipresolve.interval.rounding import EPSILON
from ipresolve.presolve.options import Options
from ipresolve.presolve.tighten.bounds import usable
from ipresolve.presolve.tighten.propagate import PropagationLimits, propagate
from ipresolve.problem.conditions import FROM_ROW, bound_conditions, is_kept, widened
from ipresolve.problem.graph import NONE, Floats, Mask, Records
from ipresolve.problem.problem import Problem
from ipresolve.problem.reduced import Reduced
from ipresolve.runtime.arrays import concatenated

# The square root of 6.76 is 2.6, to rounding.
_ROUNDING = 16 * EPSILON


def ranges_in_bounds(problem: Problem, lower: Floats, upper: Floats) -> Records:
    """Each node's range while the surviving variables keep to these bounds."""
    return propagate(problem.graph, box_conditions(problem, lower, upper), PropagationLimits(0)).box


def drop_redundant(reduced: Reduced, box: Records, options: Options) -> tuple[int, Records]:
    """Given the ranges in the bounds, return the count of rows dropped and narrower ranges."""
    problem = reduced.problem
    rows_before = reduced.rows
    _drop_implied(reduced, box, ~is_kept(problem, reduced.conditions))

    table = reduced.conditions
    is_row = table["kind"] == FROM_ROW
    suspects = is_row & (table["lower"] < table["upper"]) & ~is_kept(problem, table)
    if suspects.any():
        variables = problem.variables
        proven = ranges_in_bounds(problem, variables["proven_lower"], variables["proven_upper"])
        suspects &= np.logical_and(*_implied_sides(problem, table, proven))
    if suspects.any():
        box = _prove_without(reduced, suspects | ~is_row, box, options)
    # The suspects that stayed may still excuse the bounds of eliminated variables.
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
    effort = PropagationLimits(options.max_visits, options.feasibility_tolerance)
    narrower, failed, _ = propagate(problem.graph, table, effort)
    if failed != NONE:
        return box
    _drop_implied(reduced, narrower, candidates)
    return narrower


def box_conditions(problem: Problem, lower: Floats, upper: Floats) -> Records:
    return bound_conditions(problem, np.minimum(lower, upper), upper).compress(problem.survives)


def _drop_implied(reduced: Reduced, box: Records, candidates: Mask) -> None:
    """The user's rows go whole or not at all. An added inequality may lose one side."""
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
    below, above = _ROUNDING * np.nan_to_num(sizes, posinf=0.0)
    return cells["lower"] >= table["lower"] - below, cells["upper"] <= table["upper"] + above
