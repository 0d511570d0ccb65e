"""Making attempts in turn until one works, and choosing what to report if none does."""

from dataclasses import replace

from pyomo.common.errors import ApplicationError

from ipresolve.explain.phrases import listing
from ipresolve.problem.status import Status
from ipresolve.runtime.budget import time_left, within
from ipresolve.solving.answer import Answer
from ipresolve.solving.attempts import ORIGINAL, Attempt, for_a_solve
from ipresolve.solving.initialization import find_start
from ipresolve.solving.initialization.text import StartReport
from ipresolve.solving.inner.installation import require_functions
from ipresolve.solving.inner.solver_options import with_at_most
from ipresolve.solving.job import Job
from ipresolve.solving.methods.descent import past_saddles
from ipresolve.solving.methods.initialised import cold_start_of, started_at


def solve_job(job: Job, attempts: list[Attempt] | None = None) -> Answer:
    """Some of the attempts must be the user's own. Raises ApplicationError if those all crash."""
    attempts = attempts or for_a_solve(job)
    if not job.strategy.initialize:
        return _reported(job, attempts)
    with within(time_left().seconds / 2):
        start = find_start(cold_start_of(job, job.find_inner))
    if start.converged:
        answer = _reported(started_at(job, start), attempts)
        return answer.noting("ipresolve first initialised the model.")
    answer = _reported(job, attempts)
    note = "The initialisation failed, so the solver started from your values."
    if answer.status.is_hopeless:
        return answer
    report = StartReport(start, job.origin, note)
    return answer.noting(note if answer.status.is_solved else str(report))


def first_answer(job: Job, attempts: list[Attempt]) -> Answer | None:
    """A solution, or the reason why there can be none. The failures go into the job's record."""
    record, limit = job.record, time_left().seconds
    for attempt in attempts:
        name, tried = attempt.name.format(method=job.options.method), list(record.tried)
        try:
            answer = _made(attempt, job, limit)
        except ApplicationError as crash:  # A solver may crash from one start alone.
            record.crashes += [crash] * (not attempt.is_ours)
            record.tried += [name] * (not attempt.is_ours)
            continue
        if answer is None:
            continue
        answer = answer._replace(fallback=name if tried else None)
        if answer.status.is_solved and tried:
            return answer.noting(f"The fallback to {name} worked, after {listing(tried)} failed.")
        if answer.status.is_solved or answer.status.is_hopeless:
            return answer
        if not attempt.is_ours:
            record.failures[name] = answer
            record.tried.append(name)
    return None


def _made(attempt: Attempt, job: Job, limit: float) -> Answer | None:
    left, own = time_left().seconds, job
    if attempt.iterations is not None:
        own = replace(job, request=with_at_most(job.inner, job.request, attempt.iterations))
    with within(attempt.share * left - attempt.spare * limit if limit < float("inf") else None):
        answer = attempt.method(own)
    is_doubted = attempt.is_ours or job.doubts_saddles or job.start is not None
    return past_saddles(job, answer) if answer and is_doubted else answer


def _reported(job: Job, attempts: list[Attempt]) -> Answer:
    record = job.record
    if answer := first_answer(job, attempts) or record.proof:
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
