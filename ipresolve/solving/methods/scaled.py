"""Running the solver with our own scaling factors, which follow the point as it moves."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from pyomo.common.errors import ApplicationError

from ipresolve.backends.pyomo_solver import PyomoBackend
from ipresolve.formats.origin import SCALING
from ipresolve.problem.graph import Floats, indices
from ipresolve.problem.incidence import TooDense
from ipresolve.solving.answer import Answer
from ipresolve.solving.job import Job, NewStart
from ipresolve.solving.methods.newton import has_choice
from ipresolve.solving.methods.reduced import on_reduced, runs_ipopt
from ipresolve.solving.scaling import scaling_factors
from ipresolve.solving.values import are_uneven

# Factors that a solver with absolute tolerances of 1e-6 can do without.
_HARMLESS = 1e-5, 1e2


def leads(job: Job) -> bool:
    """Whether our factors go first. The user's own choice of scaling always does."""
    if _is_beyond_the_judge(job):
        return True
    if not (
        _is_uneven(job) and (job.start or job.values.are_near) and _applies(job) and runs_ipopt(job)
    ):
        return False
    given = job.inner.options_in_force(job.request)
    is_passed_on = job.request.scale_model or given.get("nlp_scaling_method") == "user-scaling"
    if is_passed_on and any(own.name == SCALING for own in job.origin.exported_suffixes()):
        return False
    return job.start is not None or not given.keys() & {
        "nlp_scaling_method",
        "warm_start_init_point",
    }


def with_our_factors(job: Job) -> Answer | None:
    """A run that fails has still shown the sizes better than its start did."""
    if not _applies(job):
        return None
    answer = _run(job)
    if answer.values is None or answer.status.is_solved:
        return _solved(answer)
    return _solved(_run(job, answer.values))


def feasible_first(job: Job) -> Answer | None:
    """Without the objective, which may pull away from the inequalities that the start misses."""
    if not _applies(job) or not has_choice(job.presolved.reduced):
        return None
    options = replace(job.options, objective_cutoff=None)
    feasible = _solved(
        _run(replace(job, raw=replace(job.raw, objectives=indices(0)), options=options))
    )
    if feasible is None or feasible.values is None:
        return None
    return with_our_factors(replace(job, start=NewStart(feasible.values)))


def _is_beyond_the_judge(job: Job) -> bool:
    """No test shows that a choice of integers is the best, so a poor scale must not come first."""
    variables = job.raw.variables
    if (
        not (variables["integer"] & ~variables["fixed"]).any()
        or not _applies(job)
        or runs_ipopt(job)
    ):
        return False
    with suppress(TooDense):
        factors = np.concatenate(scaling_factors(job.presolved.reduced))
        return not ((_HARMLESS[0] < factors) & (factors < _HARMLESS[1])).all()
    return False


def _is_uneven(job: Job) -> bool:
    return are_uneven(job.raw.variables["start"])


def _applies(job: Job) -> bool:
    return job.presolved.status == "reduced" and job.for_reduced is None and _takes_our_factors(job)


def _takes_our_factors(job: Job) -> bool:
    with suppress(ApplicationError):  # A missing solver is reported only if it is needed.
        return runs_ipopt(job) or isinstance(job.inner, PyomoBackend)
    return False


def _run(job: Job, start: Floats | None = None) -> Answer:
    job = job if start is None else replace(job, start=NewStart(start))
    return on_reduced(job.run_as(job.request, is_scaled_by_us=True))


def _solved(answer: Answer) -> Answer | None:
    return answer if answer.status.is_solved or answer.status.is_hopeless else None
