"""Making attempts in turn until one works, and choosing what to report if none does."""

from dataclasses import replace

from pyomo.common.errors import ApplicationError

from ipresolve.backends.installation import require_functions
from ipresolve.backends.ipopt import with_at_most
from ipresolve.explain.phrases import listing
from ipresolve.problem.status import Status
from ipresolve.runtime.budget import time_left, within
from ipresolve.solving.answer import Answer
from ipresolve.solving.attempts import AGAIN, ORIGINAL, Attempt, for_a_solve, for_a_warm_solver
from ipresolve.solving.initialization.report import StartReport
from ipresolve.solving.job import Job
from ipresolve.solving.methods.again import remember
from ipresolve.solving.methods.initialised import first_start, started_at, with_signs_noted


def solve_job(job: Job) -> Answer:
    """Raises ApplicationError if all the user's own attempts crash."""
    if job.past is None:
        return _afresh(job)
    answer = first_answer(job, [AGAIN]) or first_answer(job, for_a_warm_solver(job)) or _afresh(job)
    remember(job, answer)
    return answer


def _afresh(job: Job) -> Answer:
    if (start := first_start(job)) is None:
        return best_answer(job, for_a_solve(job))
    if start.converged:
        started = started_at(job, start)
        answer = best_answer(started, for_a_solve(started))
        return with_signs_noted(job, answer.noting("ipresolve first initialised the model."))
    answer = best_answer(job, for_a_solve(job))
    note = "The initialisation failed, so the solver started from your values."
    if answer.status.is_hopeless:
        return answer
    report = StartReport(start, job.origin, note)
    return answer.noting(note if answer.status.is_solved else str(report))


def first_answer(job: Job, attempts: list[Attempt]) -> Answer | None:
    """A solution, or the reason why there can be none. The failures go into the job's record."""
    record, limit = job.record, time_left().seconds
    for attempt in attempts:
        name = attempt.name.format(method=job.options.method)
        tried = [other for other in record.tried if other != name]
        try:
            answer = _made(attempt, job, limit)
        except ApplicationError as crash:  # A solver may crash from one start alone.
            record.crashes += [crash] * (not attempt.is_ours)
            record.tried = tried + [name] * (not attempt.is_ours)
            continue
        if answer is None:
            continue
        answer = answer._replace(fallback=name if tried else None)
        if answer.status.is_solved and tried:
            answer = answer.noting(f"The fallback to {name} worked, after {listing(tried)} failed.")
        if answer.verdict is not None and not answer.verdict.is_sound:
            record.reserve = record.reserve or answer
            record.tried = tried + [name] * (not attempt.is_ours)
            continue
        if answer.status.is_solved or answer.status.is_hopeless:
            return answer
        if not attempt.is_ours:
            record.failures[name] = answer
            record.tried = [*tried, name]
    return None


def _made(attempt: Attempt, job: Job, limit: float) -> Answer | None:
    left, request = time_left().seconds, replace(job.request, patience=attempt.patience)
    if attempt.iterations is not None:
        request = with_at_most(job.inner, request, attempt.iterations)
    own = job.run_as(request)
    with within(attempt.share * left - attempt.spare * limit if limit < float("inf") else None):
        return attempt.method(own)


def best_answer(job: Job, attempts: list[Attempt]) -> Answer:
    """Some of the attempts must be the user's own."""
    record = job.record
    if answer := first_answer(job, attempts) or record.reserve or record.proof:
        return answer
    require_functions(job.raw)
    if record.failures:
        return _most_telling(job)
    if record.first and getattr(record.crashes[-1], "has_replied", False):
        return Answer(Status.BROKEN, str(record.crashes[-1]), record.first)
    raise record.crashes[0]


def _most_telling(job: Job) -> Answer:
    """Scripts carry on from a failed solve, so they get the point that a plain one would leave."""
    failures, fallbacks = job.record.failures, job.record.tried[1:]
    in_order = sorted(failures, key=lambda name: name != ORIGINAL.name)
    best = min(map(failures.__getitem__, in_order), key=lambda own: own.status.is_error)
    if not fallbacks:
        return best
    note, net = (
        f"The fallbacks failed too: {listing(fallbacks)}.",
        failures.get(ORIGINAL.name, best),
    )
    # The user must learn why we refuse what a plain solve would call optimal.
    if net.status is Status.REJECTED and net is not best:
        note += f"\n{net.message}"
    return best.noting(note)
