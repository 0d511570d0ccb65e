"""The cautions of an answer, and a solution that has not collapsed."""

from contextlib import suppress

from pyomo.common.errors import ApplicationError

from ipresolve.problem.graph import Floats
from ipresolve.solving.answer import Answer
from ipresolve.solving.cautions import Concern, Review
from ipresolve.solving.cautions.collapsed import was_present
from ipresolve.solving.initialization import find_start
from ipresolve.solving.job import Job
from ipresolve.solving.judge.verdict import Verdict
from ipresolve.solving.methods.initialised import cold_start_of
from ipresolve.solving.methods.reduced import on_original


def review_of(job: Job, verdict: Verdict) -> Review:
    return Review(job.raw, job.origin, verdict, job.reluctance)


def with_concerns(job: Job, answer: Answer) -> Answer:
    """A collapse that the start did not have may be our doing, so we try their own model."""
    answer = reviewed(job, answer)
    starts = job.raw.variables["start"]
    is_new = any(
        own.other is not None and was_present(starts, own.variables[0], own.other)
        for own in answer.concerns
    )
    is_allowed = job.strategy.fallback in (None, True) and not (job.start or job.neighbour)
    if is_new and is_allowed and not answer.is_original:
        with suppress(ApplicationError):
            plain = reviewed(job, on_original(job))
            if plain.status.is_solved and all(own.kind != "collapsed" for own in plain.concerns):
                note = "The fallback to the original model worked, after ours had collapsed."
                return plain._replace(fallback="the original model").noting(note)
    return answer


def reviewed(job: Job, answer: Answer) -> Answer:
    if answer.verdict is None:
        return answer
    return answer._replace(concerns=review_of(job, answer.verdict).concerns())


def other_state(job: Job, concern: Concern) -> Floats | None:
    """An initialisation goes on to one wherever it can."""
    if concern.other is not None:
        return concern.other
    start = find_start(cold_start_of(job))
    own = {*concern.variables}
    is_same = any(
        other.kind == "collapsed" and own & {*other.variables} for other in start.concerns
    )
    return start.values if start.converged and start.violation is None and not is_same else None
