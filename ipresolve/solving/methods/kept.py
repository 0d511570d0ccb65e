"""A start that is a solution is never lost, whatever the solver has made of it."""

import numpy as np

from ipresolve.backends.interface import Reply
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.numerics.sqp import has_moved
from ipresolve.problem.status import Status
from ipresolve.solving.answer import Answer, tolerances_for
from ipresolve.solving.job import Job
from ipresolve.solving.judge.optimality import Freedom, multipliers_of


def as_it_came(job: Job) -> Answer | None:
    """Or the root to which Newton's method has led from it. An optimum must be a strict one."""
    first, root = job.record.first, job.record.root
    statuses = {failure.status for failure in job.record.failures.values()}
    if first is None or not statuses or Status.UNBOUNDED in statuses:
        return None
    point = job.started.variables["start"] if root is None else root
    tolerances, variables = tolerances_for(first, {}).without_margin(), first.original.variables
    given = first.judge.unpolished(point, tolerances)
    has_integers = (variables["integer"] & ~variables["fixed"]).any()
    if not given.holds or (has_integers and len(first.original.objectives)):
        return None
    verdict = first.judge.improved(given, tolerances, job.sign)
    search, evaluation = verdict.search, verdict.evaluation
    with np.errstate(all="ignore"):
        if search is None:
            is_solution = verdict.is_sound and not Freedom(evaluation).objective_has_choice
        else:
            has_left = has_moved(given.evaluation, evaluation, Tolerances.activity)
            is_solution = search.is_strict and not has_left
    if not is_solution:
        return None
    message, duals = (
        "ipresolve: the solver's start is a solution.",
        np.zeros(len(job.whole.reduced.conditions)),
    )
    reply = Reply(Status.OPTIMAL, message, evaluation.point, duals)
    answer = Answer(reply.status, message, job.whole, evaluation.point, reply, verdict)
    found = search and multipliers_of(search)
    return answer._replace(presolved=first, is_original=True, our_multipliers=found)
