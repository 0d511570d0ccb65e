"""Starting the solver where an initialisation leads."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from pyomo.common.errors import ApplicationError

from ipresolve.backends.interface import Backend
from ipresolve.backends.ipopt import number_in
from ipresolve.presolve.options import Options
from ipresolve.problem.status import Status
from ipresolve.runtime.budget import time_left, within
from ipresolve.runtime.clock import now
from ipresolve.runtime.errors import ModelError
from ipresolve.solving.answer import Answer, tolerances_for
from ipresolve.solving.cautions import Review
from ipresolve.solving.initialization import ColdStart, Effort, Start, find_start
from ipresolve.solving.initialization.report import turned_negative
from ipresolve.solving.job import Job, Method, NewStart
from ipresolve.solving.methods.newton import follow_newton, has_choice
from ipresolve.solving.methods.reduced import gains_nothing

_LEAST_SECONDS, _PLAIN_FAILURES = 0.25, 2.5
_MOST_CHOICES = 6
_FEW_ITERATIONS = 100  # whoever allows fewer wants to see the solver stop
_NOT_THE_START = (Status.UNBOUNDED, Status.OVERDETERMINED)


def cold_start_of(job: Job, find_inner: Callable[[], Backend] | None = None) -> ColdStart:
    """The user's method of aggregation is meant for the solver, so only the tolerance is taken."""
    options = Options(feasibility_tolerance=job.options.feasibility_tolerance)
    return ColdStart(job.started, job.origin, job.request, job.hints(), find_inner, options)


def started_at(job: Job, start: Start) -> Job:
    has_choice = len(start.held) > 0 and len(job.raw.objectives) > 0
    return replace(job, start=NewStart(start.values, not has_choice and start.violation is None))


def with_signs_noted(job: Job, answer: Answer) -> Answer:
    """From a start of our own, the user can't know which root to expect."""
    if answer.values is None or not answer.status.is_solved:
        return answer
    return answer.noting(turned_negative(cold_start_of(job).turned_in(answer.values), job.origin))


def initialised(method: Method) -> Method:
    def attempt(job: Job) -> Answer | None:
        with within(time_left().seconds / 2):
            start = find_start(replace(cold_start_of(job), effort=Effort.BRIEF))
        return method(started_at(job, start)) if start.converged else None

    return attempt


def first_start(job: Job) -> Start | None:
    """If the user asks for one, or if the values are too cold to be worth a solver's time."""
    if job.strategy.initialize:
        with within(time_left().seconds / 2):
            return find_start(cold_start_of(job, job.find_inner))
    if job.strategy.initialize is not None or job.presolved.status != "reduced":
        return None
    # Nobody has asked for it, so an error must not take the place of the result.
    with suppress(ModelError, ApplicationError), within(time_left().seconds / 3):
        if not _is_cold(job):
            return None
        start = find_start(replace(cold_start_of(job, job.find_inner), effort=Effort.BRIEF))
        return start if start.converged else None
    return None


def _is_cold(job: Job) -> bool:
    outcome = job.presolved
    if job.for_reduced or job.stands_in or gains_nothing(job):
        return False
    if not job.values.are_cold(has_choice(outcome.reduced)) or not _may_take_long(job):
        return False
    # Declared values may be good guesses, which choose the solution.
    root = follow_newton(outcome, np.inf) if job.strategy.newton else None
    verdict = root and outcome.judge.verdict(root.point, tolerances_for(outcome, {}))
    concerns = verdict and Review(job.raw, job.origin, verdict).concerns()
    return concerns is None or any(concern.kind == "collapsed" for concern in concerns)


def as_last_resort(*methods: Method) -> Method:
    def attempt(job: Job) -> Answer | None:
        for start in _last_starts(job) if _may_help(job) else ():
            job.request.echo("\nipresolve: falling back to an initialised start\n\n")
            started = started_at(job, start)
            for answer in filter(None, (method(started) for method in methods)):
                if answer.status.is_solved:
                    return with_signs_noted(job, answer)
        return None

    return attempt


def _last_starts(job: Job) -> Iterator[Start]:
    """With other variables held each time, since that may lead to another branch."""
    cold, record = cold_start_of(job, job.find_inner), job.record
    # A run that we have stopped took only a small part of a plain failure's time.
    began = now() if record.has_stopped_the_original else record.began
    deadline = max(now() + _LEAST_SECONDS, began + _PLAIN_FAILURES * record.plain_seconds)
    for _ in range(_MOST_CHOICES):
        try:
            with within(deadline - now()):
                start = find_start(cold)
        except ModelError:  # Nobody asked for it, so it must not take the place of the result.
            return
        if start.converged and not np.allclose(start.values, job.raw.variables["start"], atol=0):
            yield start
        if not start.converged or len(start.chosen) == 0 or now() > deadline:
            return
        cold = replace(cold, shunned=np.union1d(cold.shunned, start.chosen))


def _may_help(job: Job) -> bool:
    record, variables = job.record, job.raw.variables
    failures = list(record.failures.values())
    if not failures or record.proof:
        return False
    has_integers = variables["integer"][~variables["fixed"]].any()
    return failures[-1].status not in _NOT_THE_START and not has_integers and _may_take_long(job)


def _may_take_long(job: Job) -> bool:
    allowed = number_in(job.inner.options_in_force(job.request), "max_iter", np.inf)
    return allowed >= _FEW_ITERATIONS
