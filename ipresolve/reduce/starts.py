"""Keeping the model smooth at its start, where eliminated variables take their implied values."""

from collections.abc import Callable

import numpy as np

from ipresolve.problem.evaluate import evaluate
from ipresolve.problem.graph import Floats, Graph, Mask, as_indices, held_by
from ipresolve.problem.problem import Problem, margin

_MOST_RETRIES = 3
_PLAIN = 0.7  # a value at which no operator is special
_PUSH = 1e-2  # Ipopt's bound_push and bound_frac


def values_at_start(problem: Problem, graph: Graph | None = None) -> Floats:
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
    """If eliminating leaves a row undefined or steep at the start, spare its variables."""
    for _ in range(_MOST_RETRIES):
        before = problem.copy()
        count = eliminate()
        if count == 0 or not (is_held := _in_spoilt_rows(before, problem)).any():
            return count
        if _choose_starts(before, problem, is_held):
            return count
        if not (culprits := is_held & ~problem.survives & ~before.variables["only_fix"]).any():
            return count
        before.variables["only_fix"] |= culprits
        vars(problem).update(vars(before))
    return eliminate()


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
        if np.isfinite(evaluate(after.graph, after.opaques, new, smoothly=True)).all():
            continue
        implied = evaluate(after.graph, after.opaques, new)[variables["node"]]
        was, now = (
            np.isfinite(evaluate(before.graph, before.opaques, point, smoothly=True)[roots])
            for point in (old, implied)
        )
        is_spoilt |= was & ~now
    if not is_spoilt.any():
        return np.zeros(len(variables), bool)
    return held_by(before.graph, roots[is_spoilt])[: len(variables)]
