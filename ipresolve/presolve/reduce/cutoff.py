"""The objective cutoff: a last row that proofs may use, and that the solver never gets."""

from dataclasses import replace

import numpy as np

from ipresolve.problem.graph import NONE
from ipresolve.problem.prepare import new_rows
from ipresolve.problem.problem import Problem, loosened
from ipresolve.runtime.errors import ModelError


def with_cutoff(raw: Problem, cutoff: float, maximises: bool, tolerance: float) -> Problem:
    """Append the cutoff row, loosened since a known objective value has a tolerance itself."""
    if len(raw.objectives) == 0:
        raise ModelError("objective_cutoff needs an active objective")
    row = new_rows(1)
    sides = (cutoff, np.inf) if maximises else (-np.inf, cutoff)
    row["lower"], row["upper"] = loosened(np.array(sides[0]), np.array(sides[1]), tolerance)
    row["node"], row["kept"], row["assumed"] = raw.objectives[0], True, True
    return replace(raw, rows=np.append(raw.rows, row))


def remove_cutoff(problem: Problem) -> None:
    if not problem.rows["assumed"][-1:].any():
        return
    last, variables = len(problem.rows) - 1, problem.variables
    problem.rows = problem.rows[:last]
    problem.domains = problem.domains[problem.domains["row"] != last]
    for field in ("lower_row", "upper_row"):
        variables[field][variables[field] == last] = NONE
