"""Going on from a saddle or a maximum, where a solver stays if that is where we have started it."""

from dataclasses import replace

import numpy as np
from pyomo.common.errors import ApplicationError

from ipresolve.problem.incidence import TooDense
from ipresolve.solving.answer import Answer
from ipresolve.solving.inner.solver_options import number_in
from ipresolve.solving.job import Job, NewStart
from ipresolve.solving.judge.curvature import Tangents
from ipresolve.solving.methods.newton import has_choice
from ipresolve.solving.methods.reduced import on_reduced

_MOST_DESCENTS, _GAIN = 3, 1e-9


def past_saddles(job: Job, answer: Answer) -> Answer:
    if answer.verdict is None or answer.of_a_minimum or not has_choice(answer.outcome.reduced):
        return answer
    sign, reading = sign_of(job), answer.verdict.reading
    for _ in range(_MOST_DESCENTS):
        try:
            with np.errstate(all="ignore"):
                start = Tangents(reading, sign).descent()
            other = None if start is None else on_reduced(replace(job, start=NewStart(start)))
        except (ApplicationError, TooDense):
            break
        if other is None or other.verdict is None:
            break
        if not sign * (reading.goal - other.verdict.reading.goal) > _GAIN * abs(reading.goal):
            break
        answer, reading = other, other.verdict.reading
    return answer


def sign_of(job: Job) -> float:
    """By which the objective is minimised."""
    is_reversed = number_in(job.inner.options_in_force(job.request), "obj_scaling_factor", 1) < 0
    return -1.0 if any(job.origin.maximises[:1]) != is_reversed else 1.0
