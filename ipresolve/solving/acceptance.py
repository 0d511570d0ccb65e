"""The one test that accepts a solution, and the comparison of a run with its restart."""

import numpy as np

from ipresolve.nlp.tolerances import Tolerances
from ipresolve.solving.answer import Answer
from ipresolve.solving.cautions import Concern
from ipresolve.solving.cautions.collapsed import was_present
from ipresolve.solving.features import is_near_a_solution
from ipresolve.solving.heuristics import is_on
from ipresolve.solving.job import Job, StartingPoint

_RUNAWAY_GROWTH = 1e9  # of a variable over all restarts, which shows an unbounded objective


def reservation_about(answer: Answer, job: Job, start: StartingPoint) -> str:
    """Return why a solution calls for a second opinion, or nothing if it is accepted."""
    assert answer.verdict is not None
    if not answer.verdict.is_sound:
        return "inaccurate"
    if answer.may_be_trapped:
        return "maybe trapped on a bound"
    # An initialisation has sought another state already, and plain Ipopt's is the user's own.
    is_on_a_branch = job.neighbour is not None and job.neighbour.state.is_checked
    is_our_doing = not (start.is_ours or answer.is_original or is_on_a_branch)
    is_new = is_our_doing and any(_is_new_collapse(concern, job) for concern in answer.concerns)
    return "collapsed" if is_new and is_on("a second opinion on a collapse") else ""


def better_solution(answer: Answer, reserve: Answer | None, job: Job) -> Answer:
    """Return a second opinion, unless it is no solution, or a worse optimum than a trapped one."""
    if reserve is None or reserve.verdict is None:
        return answer
    if answer.verdict is None:
        return reserve
    old, new = (job.sign * a.evaluation.objective for a in (reserve.verdict, answer.verdict))
    is_worse = new > old + Tolerances.uncertainty * abs(old)
    return reserve if reserve.may_be_trapped and is_worse else answer


def is_better(second: Answer, first: Answer, sign: float) -> bool:
    """Return whether the second is more feasible, or as feasible with no worse an objective."""
    if second.judgement is None or first.judgement is None:
        return False
    new, old = second.judgement, first.judgement
    if not (new.holds and old.holds):
        return new.holds or (not old.holds and new.violation.amount < old.violation.amount / 2)
    if not old.is_optimal:
        return sign * new.evaluation.objective <= sign * old.evaluation.objective
    return second.status.is_solved and second.restart is None


def has_run_away(first: Answer, last: Answer) -> bool:
    """Return whether restarts have followed a falling objective far out."""
    if not (last.is_improvable and first.judgement and last.restart is not None):
        return False
    sizes = first.judgement.evaluation.scale.variables
    return bool((abs(last.restart) > _RUNAWAY_GROWTH * sizes).any())


def _is_new_collapse(concern: Concern, job: Job) -> bool:
    """Return whether something has vanished that the user's values did not rule out."""
    if concern.kind != "collapsed":
        return False
    if concern.other is None:
        return not is_near_a_solution(job.presolved)
    values, variable = job.raw.variables["start"], concern.variables[0]
    return bool(np.isnan(values[variable])) or was_present(values, variable, concern.other)
