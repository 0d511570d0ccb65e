"""Starting the solver where an initialisation leads."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ipresolve.presolve.options import Options
from ipresolve.problem.status import Status
from ipresolve.runtime.budget import time_left, within
from ipresolve.runtime.clock import now
from ipresolve.runtime.errors import ModelError
from ipresolve.solving.answer import Answer
from ipresolve.solving.initialization import ColdStart, Start, find_start
from ipresolve.solving.inner.request import Inner
from ipresolve.solving.inner.solver_options import number_in
from ipresolve.solving.job import Job, Method, NewStart

_LEAST_SECONDS = 5.0  # for the last resort, which otherwise gets as long as the failures took
_FEW_ITERATIONS = 100  # whoever allows fewer wants to see the solver stop
_NOT_THE_START = (Status.UNBOUNDED, Status.OVERDETERMINED, Status.OUT_OF_TIME)


def cold_start_of(job: Job, find_inner: Callable[[], Inner] | None = None) -> ColdStart:
    """The user's method of aggregation is meant for the solver, so only the tolerance is taken."""
    options = Options(feasibility_tolerance=job.options.feasibility_tolerance)
    return ColdStart(job.started, job.origin, job.request, job.hints(), find_inner, options)


def started_at(job: Job, start: Start) -> Job:
    has_choice = len(start.held) > 0 and len(job.raw.objectives) > 0
    return replace(job, start=NewStart(start.values, not has_choice and start.violation is None))


def initialised(method: Method) -> Method:
    def attempt(job: Job) -> Answer | None:
        with within(time_left().seconds / 2):
            start = find_start(cold_start_of(job, job.find_inner))
        return method(started_at(job, start)) if start.converged else None

    return attempt


def as_last_resort(method: Method) -> Method:
    def attempt(job: Job) -> Answer | None:
        if not _may_help(job):
            return None
        try:
            with within(max(_LEAST_SECONDS, now() - job.record.began)):
                start = find_start(cold_start_of(job))
        except ModelError:  # Nobody asked for it, so it must not take the place of the result.
            return None
        if not start.converged or np.allclose(start.values, job.raw.variables["start"], atol=0):
            return None
        job.request.echo("\nipresolve: falling back to an initialised start\n\n")
        return method(started_at(job, start))

    return attempt


def _may_help(job: Job) -> bool:
    failures, variables = list(job.record.failures.values()), job.raw.variables
    if not failures or job.record.proof or failures[-1].status in _NOT_THE_START:
        return False
    allowed = number_in(job.inner.options_in_force(job.request), "max_iter", np.inf)
    return allowed >= _FEW_ITERATIONS and not variables["integer"][~variables["fixed"]].any()
