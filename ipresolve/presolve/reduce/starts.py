"""Keeping the model smooth at its start, where eliminated variables take their implied values."""

from collections.abc import Callable

import numpy as np

from ipresolve.interval.operators import Op
from ipresolve.nlp.values import evaluate, values_at
from ipresolve.problem.graph import (
    CONSTANT,
    ExpressionGraph,
    as_indices,
    degrees,
    edges_of,
    nodes_under,
)
from ipresolve.problem.problem import Problem, margin
from ipresolve.runtime.arrays import Floats, Mask
from ipresolve.runtime.budget import time_left

_MAX_START_RETRIES = 3
_GENERIC_START = 0.7  # a value at which no operator is special
_BOUND_PUSH = 1e-2  # Ipopt's bound_push and bound_frac


def values_at_start(problem: Problem, graph: ExpressionGraph | None = None) -> Floats:
    """Evaluate each node at the start, clipped to the bounds as solvers do. NaN stays NaN."""
    variables = problem.variables
    start = np.clip(variables["start"], variables["lower"], variables["upper"])
    return evaluate(graph or problem.graph, problem.opaques, start)


def _first_iterate(start: Floats, lower: Floats, upper: Floats) -> Floats:
    """Return an interior-point solver's first point: 0 for a missing value, and off each bound."""
    with np.errstate(invalid="ignore", over="ignore"):
        max_push = _BOUND_PUSH * (upper - lower)
        lower = lower + np.fmin(margin(lower, _BOUND_PUSH), max_push)
        upper = upper - np.fmin(margin(upper, _BOUND_PUSH), max_push)
    return np.clip(np.nan_to_num(start), lower, upper)


def protecting_the_start(problem: Problem, eliminate: Callable[[], int]) -> int:
    """Call `eliminate`, but keep the variables of rows that become undefined, steep or flat."""
    for _ in range(_MAX_START_RETRIES):
        before = problem.copy()
        count = eliminate()
        if count == 0 or time_left().exhausted:
            return count
        is_protected = _in_broken_rows(before, problem)
        if is_protected.any() and _choose_starts(before, problem, is_protected):
            is_protected[:] = False
        is_protected |= _moved_to_zero(before, problem)
        if not (culprits := is_protected & ~problem.survives & ~before.variables["only_fix"]).any():
            return count
        before.variables["only_fix"] |= culprits
        vars(problem).update(vars(before))
    return eliminate()


def _moved_to_zero(before: Problem, after: Problem) -> Mask:
    """Select the factors whose start became 0: a solver takes that flat point for an optimum."""
    variables, (nodes, edges) = after.variables, before.graph
    is_factor = np.isin(nodes["op"], [Op.MULTIPLY, Op.POWER, Op.COS, Op.COSH, Op.ABS])
    factors = edges["child"][edges_of(before.graph, np.flatnonzero(is_factor))[1]]
    is_moved = (np.bincount(factors, minlength=len(nodes)) > 0)[: len(variables)]
    is_moved &= ~after.survives & (np.abs(variables["start"]) > 0)
    if not is_moved.any():
        return is_moved
    start = _first_iterate(variables["start"], variables["lower"], variables["upper"])
    is_zero = values_at(after, start)[variables["node"]] == 0
    return is_moved & is_zero & (degrees(after.graph)[variables["node"]] != CONSTANT)


def _choose_starts(before: Problem, after: Problem, is_protected: Mask) -> bool:
    """Fill in missing starts, for which any value will do, if that helps. Return whether it did."""
    variables, trial = after.variables, after.copy()
    is_needed = nodes_under(after.graph, variables["node"][is_protected])[: len(variables)]
    if not (missing := is_needed & after.survives & np.isnan(variables["start"])).any():
        return False
    bounds = variables["proven_lower"], variables["proven_upper"]
    trial.variables["start"][missing] = _first_iterate(np.array(_GENERIC_START), *bounds)[missing]
    if _in_broken_rows(before, trial, variables["start"]).any():
        return False
    after.variables = trial.variables
    return True


def _in_broken_rows(before: Problem, after: Problem, given: Floats | None = None) -> Mask:
    """Select the variables of the rows that were smooth at the start, and no longer are.

    A solver may be told to keep a start on its bounds, so that start is tested too.
    """
    variables = after.variables
    starts = variables["start"] if given is None else given, variables["start"]
    roots = as_indices(before.rows["node"][before.rows["live"]], before.objectives)
    is_broken = np.zeros(len(roots), bool)
    for place in (np.clip, _first_iterate):
        old, new = (place(start, variables["lower"], variables["upper"]) for start in starts)
        if time_left().exhausted:  # An external function may be slow.
            break
        if np.isfinite(evaluate(after.graph, after.opaques, new, smoothly=True)).all():
            continue
        implied = values_at(after, new)[variables["node"]]
        was, now = (
            np.isfinite(evaluate(before.graph, before.opaques, point, smoothly=True)[roots])
            for point in (old, implied)
        )
        is_broken |= was & ~now
    if not is_broken.any():
        return np.zeros(len(variables), bool)
    return nodes_under(before.graph, roots[is_broken])[: len(variables)]
