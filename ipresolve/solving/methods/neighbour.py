"""Solving a point of a family from the solution of another."""

from dataclasses import replace

from ipresolve.nlp.tolerances import Tolerances
from ipresolve.numerics.continuation import Continuation
from ipresolve.runtime.budget import time_left
from ipresolve.solving.answer import Answer
from ipresolve.solving.job import Job, Method, NewStart
from ipresolve.solving.parametric.warm import State

_MOST_STEPS, _MOST_FAILURES = 12, 2  # on the way from a neighbour


def by_newton(job: Job) -> Answer | None:
    if (near := job.neighbour) is None or near.warm is None:
        return None
    answer, steps = near.warm.by_newton(near.inputs, near.state)
    job.record.steps += steps
    return answer


def by_warm_solver(job: Job) -> Answer | None:
    if (near := job.neighbour) is None or near.warm is None:
        return None
    return near.warm.by_solver(near.inputs, near.state, job.request, near.cancel_token)


def in_steps(job: Job) -> Answer | None:
    """Continuation along the line from the neighbour."""
    if (near := job.neighbour) is None or near.warm is None:
        return None
    state, first, done = near.state, near.state.inputs, 0.0
    steps = Continuation(0.5, _MOST_STEPS, most_failures=_MOST_FAILURES)
    for step in steps:
        share = min(1.0, done + step + Tolerances.rounding)
        inputs = near.inputs if share == 1 else first + share * (near.inputs - first)
        moved = replace(job, neighbour=near._replace(inputs=inputs, state=state))
        if (answer := by_newton(moved) or by_warm_solver(moved)) is not None:
            if share == 1:
                return answer
            state, done, steps.longest = State.of(inputs, answer), share, 1 - share
            steps.accept()
        if time_left().exhausted or near.cancel_token.is_cancelled:
            break
    return None


def from_neighbour(method: Method) -> Method:
    return lambda job: (
        job.neighbour and method(replace(job, start=NewStart(job.neighbour.state.values)))
    )
