"""Initialising as a part of a solve: first if the user asks, and otherwise as the last resort."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ipresolve.formats.nl import solution as codes
from ipresolve.runtime.clock import now
from ipresolve.runtime.errors import ModelError
from ipresolve.solving.fallback import Attempt, Job, NewStart
from ipresolve.solving.request import Request
from ipresolve.solving.solver_options import number_in
from ipresolve.studies.initialization.passes import Start, find_start
from ipresolve.studies.initialization.task import Task
from ipresolve.studies.initialization.text import describe

_WAY = "an initialised start"
_SHARE = 0.5  # of the time limit
_LEAST_SECONDS = 5.0  # for the last resort, which otherwise gets as long as the failures took
_FEW_ITERATIONS = 100  # whoever allows fewer wants to see the solver stop


def run_with_start(job: Job, task_for: Callable[[Request], Task], request: Request) -> Attempt:
    began = now()
    if job.strategy.initialize:
        task = replace(task_for(request.after(began, _SHARE)), find_inner=job.find_inner)
        return _after(_start_for(job, task), job, request, began)
    attempt = job.run(request)
    if not _is_worth_a_new_start(job, attempt, request):
        return attempt
    seconds = min(max(_LEAST_SECONDS, now() - began), request.after(began).timelimit or np.inf)
    try:
        start = _start_for(job, task_for(replace(request, timelimit=seconds)))
    except ModelError:  # Nobody asked for it, so it must not take the place of the result.
        return attempt
    if not start.converged or np.allclose(start.values, job.raw.variables["start"], atol=0):
        return attempt
    request.echo(f"\nipresolve: falling back to {_WAY}\n\n")
    return job.once_more(_for_solver(start, job), _WAY, request.after(began)) or attempt


def _start_for(job: Job, task: Task) -> Start:
    """The user's method of aggregation is meant for the solver, so only the tolerance is taken."""
    tolerance = job.options.feasibility_tolerance
    return find_start(replace(task, options=replace(task.options, feasibility_tolerance=tolerance)))


def _for_solver(start: Start, job: Job) -> NewStart:
    has_choice = len(start.held) > 0 and len(job.raw.objectives) > 0
    return NewStart(start.values, not has_choice and start.violation is None)


def _after(start: Start, job: Job, request: Request, began: float) -> Attempt:
    if start.converged:
        attempt = replace(job, start=_for_solver(start, job)).run(request.after(began))
        return attempt.noting("ipresolve first initialised the model.")
    attempt = job.run(request.after(began))
    note = "The initialisation failed, so the solver started from your values."
    if attempt.answer.code < codes.INFEASIBLE:
        return attempt.noting(note)
    if attempt.answer.is_hopeless:
        return attempt
    return attempt.noting(describe(start, job.origin, note))


def _is_worth_a_new_start(job: Job, attempt: Attempt, request: Request) -> bool:
    if False in (job.strategy.fallback, job.strategy.initialize):
        return False
    code = attempt.answer.code
    is_lost = codes.INFEASIBLE <= code < codes.UNBOUNDED or code >= codes.LIMIT
    if not is_lost or attempt.answer.is_hopeless:
        return False
    if code in (codes.OVERDETERMINED, codes.OUT_OF_TIME):
        return False
    if job.raw.variables["integer"][~job.raw.variables["fixed"]].any():
        return False
    return number_in(job.inner.options_in_force(request), "max_iter", np.inf) >= _FEW_ITERATIONS
