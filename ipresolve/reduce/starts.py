"""Keeping the model defined at its start, where eliminated variables take their implied values."""

from collections.abc import Callable

import numpy as np

from ipresolve.problem.evaluate import evaluate
from ipresolve.problem.graph import Floats, Graph, Mask, as_indices, held_by
from ipresolve.problem.problem import Problem

_MOST_RETRIES = 3


def values_at_start(problem: Problem, graph: Graph | None = None) -> Floats:
    """By node. Solvers clip a start into the bounds. A missing one stays NaN."""
    variables = problem.variables
    start = np.clip(variables["start"], variables["lower"], variables["upper"])
    return evaluate(graph or problem.graph, problem.opaques, start)


def sparing_the_start(problem: Problem, eliminate: Callable[[], int]) -> int:
    """If eliminating leaves a row undefined at the start, redo it, sparing its variables."""
    for _ in range(_MOST_RETRIES):
        before = problem.copy()
        count = eliminate()
        if count == 0 or not (culprits := _culprits(before, problem)).any():
            return count
        before.variables["only_fix"] |= culprits
        vars(problem).update(vars(before))
    return eliminate()


def _culprits(before: Problem, after: Problem) -> Mask:
    variables, values = before.variables, values_at_start(after)
    if np.isfinite(values).all():
        return np.zeros(len(variables), bool)
    roots = as_indices(before.rows["node"][before.rows["live"]], before.objectives)
    implied = evaluate(before.graph, before.opaques, values[after.variables["node"]])
    is_spoilt = np.isfinite(values_at_start(before)[roots]) & ~np.isfinite(implied[roots])
    is_held = held_by(before.graph, roots[is_spoilt])[: len(variables)]
    return is_held & ~after.survives & ~variables["only_fix"]
