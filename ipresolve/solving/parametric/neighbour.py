"""The methods that solve a point of a sweep from the solution of another."""

from contextlib import suppress

import numpy as np

from ipresolve.backends.interface import Request
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.numerics.continuation import Continuation
from ipresolve.problem.graph import Floats
from ipresolve.problem.incidence import TooDense
from ipresolve.problem.status import Status
from ipresolve.runtime.budget import time_left
from ipresolve.solving.answer import NO_CONVERGENCE, Answer, Progress
from ipresolve.solving.job import StartingPoint
from ipresolve.solving.parametric.warm import SolvedPoint
from ipresolve.solving.plan import Attempt

_MAX_PATH_STEPS, _MAX_PATH_FAILURES = 12, 2
_CLOSED_GAP_SHARE = 1e-3  # of a variable's distance from its bound at the neighbour


def by_prediction(attempt: Attempt, start: StartingPoint, request: Request) -> Answer | Progress:
    near = start.job.neighbour
    assert near is not None and near.warm is not None
    return near.warm.by_newton(near.inputs, near.state)


def from_neighbour(attempt: Attempt, start: StartingPoint, request: Request) -> Answer | Progress:
    near = start.job.neighbour
    assert near is not None and near.warm is not None
    return near.warm.by_solver(near.inputs, near.state, request, near.cancel_token)


def by_continuation(attempt: Attempt, start: StartingPoint, request: Request) -> Answer | Progress:
    """Follow the line from the neighbour's inputs, in steps that halve after a failure."""
    near = start.job.neighbour
    assert near is not None and near.warm is not None
    state, first, done, iterations = near.state, near.state.inputs, 0.0, 0
    steps = Continuation(0.5, _MAX_PATH_STEPS, most_failures=_MAX_PATH_FAILURES)
    for step in steps:
        share = min(1.0, done + step + Tolerances.rounding)
        inputs = near.inputs if share == 1 else first + share * (near.inputs - first)
        found = near.warm.by_newton(inputs, state)
        iterations += found.iterations
        if isinstance(found, Progress):
            found = near.warm.by_solver(inputs, state, request, near.cancel_token)
            iterations += found.iterations
        if isinstance(found, Answer):
            if share == 1:
                return found._replace(iterations=iterations)
            state, done, steps.longest = SolvedPoint.of(inputs, found), share, 1 - share
            steps.accept()
        if time_left().exhausted or near.cancel_token.is_cancelled:
            break
    return Progress(NO_CONVERGENCE, iterations)


def has_met_a_limit(failure: Answer, neighbour: Floats) -> bool:
    """Return whether a run from a neighbour has ended at an inequality, or at a new bound.

    Otherwise its branch may only have turned, and another branch may be found.
    """
    if failure.status is not Status.LOCALLY_INFEASIBLE or failure.values is None:
        return False
    original = failure.presolved.original
    evaluation, variables = failure.presolved.judge.evaluation(failure.values), original.variables
    with suppress(TooDense), np.errstate(all="ignore"):
        is_violated = evaluation.violations > Tolerances.feasibility * evaluation.scale.lenient_rows
        before, after = (
            np.minimum(point - variables["lower"], variables["upper"] - point)
            for point in (neighbour, failure.values)
        )
        was_inside = ~variables["fixed"] & (before > Tolerances.activity * abs(neighbour))
        has_closed = was_inside & (after < _CLOSED_GAP_SHARE * before) & np.isfinite(before)
        return bool(has_closed.any() or is_violated[np.isnan(original.targets)].any())
    return False
