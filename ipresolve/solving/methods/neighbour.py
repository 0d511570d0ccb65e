"""Solving a point of a family from the solution of another."""

from dataclasses import replace

from ipresolve.runtime.budget import time_left
from ipresolve.solving.answer import Answer
from ipresolve.solving.job import Job, Method, NewStart
from ipresolve.solving.parametric.warm import State

_MOST_STEPS, _MOST_FAILURES = 12, 3  # on the way from a neighbour


def by_newton(job: Job) -> Answer | None:
    if (near := job.neighbour) is None or near.warm is None:
        return None
    answer, steps = near.warm.by_newton(near.inputs, near.state)
    job.record.steps += steps
    return answer


def by_warm_solver(job: Job) -> Answer | None:
    if (near := job.neighbour) is None or near.warm is None:
        return None
    return near.warm.by_solver(near.inputs, near.state, job.request, near.leash)


def in_steps(job: Job) -> Answer | None:
    """Along the line from the neighbour. A step that fails is halved."""
    if (near := job.neighbour) is None or near.warm is None:
        return None
    state, first, done, step, failures = near.state, near.state.inputs, 0.0, 0.5, 0
    for _ in range(_MOST_STEPS):
        share = min(1.0, done + step)
        inputs = near.inputs if share == 1 else first + share * (near.inputs - first)
        own = replace(job, neighbour=near._replace(inputs=inputs, state=state))
        if (answer := by_newton(own) or by_warm_solver(own)) is None:
            step, failures = (share - done) / 2, failures + 1
        elif share == 1:
            return answer
        else:
            state, done = State.of(inputs, answer), share
        if failures == _MOST_FAILURES or time_left().exhausted or near.leash.is_cut:
            break
    return None


def from_neighbour(method: Method) -> Method:
    return lambda job: (
        job.neighbour and method(replace(job, start=NewStart(job.neighbour.state.values)))
    )
