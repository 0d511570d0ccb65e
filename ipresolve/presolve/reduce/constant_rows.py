"""Conditions in which no variable is left."""

import numpy as np

from ipresolve.nlp.values import values_at
from ipresolve.presolve.options import Options
from ipresolve.problem.conditions import FROM_ROW, is_kept
from ipresolve.problem.graph import CONSTANT, NONE, Floats, degrees
from ipresolve.problem.problem import margin
from ipresolve.problem.reduced import Reduced


def drop_constant_rows(reduced: Reduced, rounding: Floats, options: Options) -> int:
    """Drop those that hold, and note as unmet those that don't. Count the user's rows dropped."""
    problem, table = reduced.problem, reduced.conditions
    constant = degrees(problem.graph)[table["node"]] == CONSTANT
    if not constant.any():
        return 0
    nowhere = np.full(len(problem.variables), np.nan)
    value = values_at(problem, nowhere)[table["node"]]
    tolerance, is_row = options.feasibility_tolerance, table["kind"] == FROM_ROW
    allowed = margin(value, tolerance)
    rows = table["row"][is_row]
    allowed[is_row] = tolerance * problem.rows["scale"][rows] + rounding[rows]
    lower, upper = table["lower"] - allowed, table["upper"] + allowed
    # A value of NaN is neither: the solver may know an external function that we can't call.
    met = constant & (lower <= value) & (value <= upper)
    unmet = constant & ((value < lower) | (value > upper))
    reduced.unmet = table["row"][unmet & (table["row"] != NONE)]
    dropped = met & ~is_kept(problem, table)
    # A row that is constant because it fixed its own variables is not redundant.
    variables = problem.variables
    pinned = variables["row"] == NONE
    fixing = np.append(variables["lower_row"][pinned], variables["upper_row"][pinned])
    spent = table["row"][dropped & is_row]
    reduced.redundant = np.unique(spent[~np.isin(spent, fixing, kind="table")])
    reduced.conditions = table.compress(~dropped)
    return int((dropped & is_row).sum())
