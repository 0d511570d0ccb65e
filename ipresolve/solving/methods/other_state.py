"""The cautions of an answer, and a solution that has not collapsed."""

from ipresolve.problem.graph import Floats
from ipresolve.solving.answer import Answer
from ipresolve.solving.cautions import Doubt, Review
from ipresolve.solving.initialization import find_start
from ipresolve.solving.job import Job
from ipresolve.solving.judge.verdict import Verdict
from ipresolve.solving.methods.initialised import cold_start_of


def review_of(job: Job, verdict: Verdict, is_reversed: bool = False) -> Review:
    sign = -1.0 if any(job.origin.maximises[:1]) != is_reversed else 1.0
    return Review(job.raw, job.origin, verdict, job.reluctance, sign)


def with_doubts(job: Job, answer: Answer) -> Answer:
    if answer.verdict is None:
        return answer
    is_reversed = bool(answer.reply and answer.reply.is_reversed)
    return answer._replace(doubts=review_of(job, answer.verdict, is_reversed).doubts())


def other_state(job: Job, doubt: Doubt) -> Floats | None:
    """An initialisation goes on to one wherever it can."""
    if doubt.other is not None:
        return doubt.other
    start = find_start(cold_start_of(job))
    own = {*doubt.variables}
    is_same = any(other.kind == "collapsed" and own & {*other.variables} for other in start.doubts)
    return start.values if start.converged and start.violation is None and not is_same else None
