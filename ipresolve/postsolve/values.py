"""Values of the eliminated variables, and how well a point meets the original problem."""

import numpy as np

from ipresolve.problem.evaluate import evaluate
from ipresolve.problem.graph import NONE, Floats, Mask, as_indices, held_by
from ipresolve.problem.problem import Problem
from ipresolve.problem.reduced import Reduced


def seen_by_solver(reduced: Reduced) -> Mask:
    """By variable: whether a row or an objective of the reduced problem holds it."""
    problem = reduced.problem
    roots = as_indices(reduced.conditions["node"], problem.objectives)
    return held_by(problem.graph, roots)[: len(problem.variables)]


def complete(reduced: Reduced, point: Floats, seen: Mask) -> Floats:
    """Every variable's value, given those of the survivors that the solver saw."""
    problem = reduced.problem
    integer = problem.variables["integer"]
    inside = np.clip(np.nan_to_num(point), reduced.lower, reduced.upper)
    whole = np.clip(np.rint(inside), np.ceil(reduced.lower), np.floor(reduced.upper))
    point = np.where(seen, point, np.where(integer, whole, inside))
    values = evaluate(problem.graph, problem.opaques, point)[problem.variables["node"]]
    if np.isnan(values).any():
        # Solvers overstep bounds a little, and a bound may be all that keeps a root defined.
        point = np.where(seen, inside, point)
        values = evaluate(problem.graph, problem.opaques, point)[problem.variables["node"]]
    return values


def largest_violation(original: Problem, point: Floats) -> tuple[float, int, int]:
    """The amount, and the row or else the variable. An undefined value is violated infinitely."""
    rows, variables = original.rows, original.variables
    bodies = evaluate(original.graph, original.opaques, point)[rows["node"]]
    with np.errstate(invalid="ignore"):
        of_rows = np.fmax(rows["lower"] - bodies, bodies - rows["upper"])
        of_bounds = np.fmax(variables["lower"] - point, point - variables["upper"])
        of_bounds = np.fmax(of_bounds, np.abs(point - np.rint(point)) * variables["integer"])
    amounts = np.nan_to_num(np.append(of_rows, of_bounds), nan=np.inf, posinf=np.inf)
    if amounts.max(initial=0) == 0:
        return 0.0, NONE, NONE
    worst = int(np.argmax(amounts))
    row, variable = (worst, NONE) if worst < len(rows) else (NONE, worst - len(rows))
    return float(amounts[worst]), row, variable
