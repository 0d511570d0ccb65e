"""Keeping the model smooth at its start, where eliminated variables take their implied values."""

from collections.abc import Callable

import numpy as np

from ipresolve.interval.operators import Op
from ipresolve.nlp.values import evaluate, values_at
from ipresolve.problem.graph import (
    CONSTANT,
    ExpressionGraph,
    Floats,
    Mask,
    as_indices,
    degrees,
    edges_of,
    held_by,
)
from ipresolve.problem.problem import Problem, margin
from ipresolve.runtime.budget import time_left

_MOST_RETRIES = 3
_PLAIN = 0.7  # a value at which no operator is special
_PUSH = 1e-2  # Ipopt's bound_push and bound_frac


def values_at_start(problem: Problem, graph: ExpressionGraph | None = None) -> Floats:
    """By node. Solvers clip a start into the bounds. A missing one stays NaN."""
    variables = problem.variables
    start = np.clip(variables["start"], variables["lower"], variables["upper"])
    return evaluate(graph or problem.graph, problem.opaques, start)


def first_iterate(start: Floats, lower: Floats, upper: Floats) -> Floats:
    """Where an interior-point solver begins: at 0 for a missing value, and off each bound."""
    with np.errstate(invalid="ignore", over="ignore"):
        room = _PUSH * (upper - lower)
        lower, upper = (
            side + sign * np.fmin(margin(side, _PUSH), room)
            for side, sign in ((lower, 1), (upper, -1))
        )
    return np.clip(np.nan_to_num(start), lower, upper)


def sparing_the_start(problem: Problem, eliminate: Callable[[], int]) -> int:
    """If eliminating leaves a row undefined, steep or flat at the start, spare its variables."""
    for _ in range(_MOST_RETRIES):
        before = problem.copy()
        count = eliminate()
        if count == 0 or time_left().exhausted:
            return count
        is_held = _in_spoilt_rows(before, problem)
        if is_held.any() and _choose_starts(before, problem, is_held):
            is_held[:] = False
        is_held |= _moved_to_zero(before, problem)
        if not (culprits := is_held & ~problem.survives & ~before.variables["only_fix"]).any():
            return count
        before.variables["only_fix"] |= culprits
        vars(problem).update(vars(before))
    return eliminate()


def _moved_to_zero(before: Problem, after: Problem) -> Mask:
    """A power or a product is flat there, and a solver takes that for an optimum."""
    variables, (nodes, edges) = after.variables, before.graph
    is_factor = np.isin(nodes["op"], [Op.MULTIPLY, Op.POWER, Op.COS, Op.COSH, Op.ABS])
    factors = edges["child"][edges_of(before.graph, np.flatnonzero(is_factor))[1]]
    is_moved = (np.bincount(factors, minlength=len(nodes)) > 0)[: len(variables)]
    is_moved &= ~after.survives & (np.abs(variables["start"]) > 0)
    if not is_moved.any():
        return is_moved
    start = first_iterate(variables["start"], variables["lower"], variables["upper"])
    is_zero = values_at(after, start)[variables["node"]] == 0
    return is_moved & is_zero & (degrees(after.graph)[variables["node"]] != CONSTANT)


def _choose_starts(before: Problem, after: Problem, is_held: Mask) -> bool:
    """Where the user gave no value, any will do. False, with no change, if that doesn't help."""
    variables, trial = after.variables, after.copy()
    is_needed = held_by(after.graph, variables["node"][is_held])[: len(variables)]
    if not (lacks := is_needed & after.survives & np.isnan(variables["start"])).any():
        return False
    inside = first_iterate(np.array(_PLAIN), variables["proven_lower"], variables["proven_upper"])
    trial.variables["start"][lacks] = inside[lacks]
    if _in_spoilt_rows(before, trial, variables["start"]).any():
        return False
    after.variables = trial.variables
    return True


def _in_spoilt_rows(before: Problem, after: Problem, given: Floats | None = None) -> Mask:
    """By variable. A solver may be told to keep a start on its bounds, so that counts too."""
    variables = after.variables
    starts = variables["start"] if given is None else given, variables["start"]
    roots = as_indices(before.rows["node"][before.rows["live"]], before.objectives)
    is_spoilt = np.zeros(len(roots), bool)
    for placed in (np.clip, first_iterate):
        old, new = (placed(start, variables["lower"], variables["upper"]) for start in starts)
        if time_left().exhausted:  # An external function may be slow.
            break
        if np.isfinite(evaluate(after.graph, after.opaques, new, smoothly=True)).all():
            continue
        implied = values_at(after, new)[variables["node"]]
        was, now = (
            np.isfinite(evaluate(before.graph, before.opaques, point, smoothly=True)[roots])
            for point in (old, implied)
        )
        is_spoilt |= was & ~now
    if not is_spoilt.any():
        return np.zeros(len(variables), bool)
    return held_by(before.graph, roots[is_spoilt])[: len(variables)]
