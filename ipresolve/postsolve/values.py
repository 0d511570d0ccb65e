"""Values of the eliminated variables, and how well a point meets the original problem."""

import numpy as np

from ipresolve.problem.derivatives import jacobian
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
    values = evaluate(original.graph, original.opaques, point)
    return _worst(_violations(original, values), len(original.rows))


def relative_violation(original: Problem, point: Floats, harmless: float) -> tuple[float, int, int]:
    """The same, but an amount above `harmless` is relative to its row's terms, or to its value."""
    rows, values = original.rows, evaluate(original.graph, original.opaques, point)
    amounts = _violations(original, values)
    suspects = np.flatnonzero((amounts[: len(rows)] > harmless) & (amounts[: len(rows)] < np.inf))
    if len(suspects):
        with np.errstate(invalid="ignore"):
            terms = abs(jacobian(original, rows["node"][suspects], values)) @ abs(point)
        amounts[suspects] /= np.maximum(rows["scale"][suspects], np.nan_to_num(terms, posinf=0))
    is_continuous = ~original.variables["integer"]
    amounts[len(rows) :] /= np.maximum(1, is_continuous * abs(np.nan_to_num(point)))
    return _worst(amounts, len(rows))


def has_no_objective_value(original: Problem, point: Floats) -> bool:
    return bool(
        np.isnan(evaluate(original.graph, original.opaques, point)[original.objectives[:1]]).any()
    )


def _violations(original: Problem, values: Floats) -> Floats:
    """Of the rows, and then of the variables."""
    rows, variables = original.rows, original.variables
    bodies, point = values[rows["node"]], values[: len(variables)]
    with np.errstate(invalid="ignore"):
        of_rows = np.fmax(rows["lower"] - bodies, bodies - rows["upper"])
        of_bounds = np.fmax(variables["lower"] - point, point - variables["upper"])
        of_bounds = np.fmax(of_bounds, np.abs(point - np.rint(point)) * variables["integer"])
    return np.nan_to_num(np.append(of_rows, of_bounds), nan=np.inf, posinf=np.inf)


def _worst(amounts: Floats, row_count: int) -> tuple[float, int, int]:
    if amounts.max(initial=0) == 0:
        return 0.0, NONE, NONE
    worst = int(np.argmax(amounts))
    row, variable = (worst, NONE) if worst < row_count else (NONE, worst - row_count)
    return float(amounts[worst]), row, variable
