"""The methods that solve a point of a sweep from the solution of another."""

from ipresolve.backends.interface import Request
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.numerics.continuation import Continuation
from ipresolve.runtime.budget import time_left
from ipresolve.solving.answer import NO_CONVERGENCE, Answer, Progress
from ipresolve.solving.job import StartingPoint
from ipresolve.solving.parametric.warm import SolvedPoint
from ipresolve.solving.plan import Attempt

_MAX_PATH_STEPS, _MAX_PATH_FAILURES = 12, 2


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
