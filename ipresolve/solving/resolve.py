"""Solving a model that the solver object has had before, from the values that it has now."""

import warnings
from dataclasses import replace

from pyomo.common.errors import ApplicationError

from ipresolve.backends.ampl import AmplBackend
from ipresolve.backends.interface import Request
from ipresolve.formats.origin import with_suffixes
from ipresolve.formats.warm_start import as_start_suffixes, is_multiplier
from ipresolve.problem.problem import has_objective
from ipresolve.solving.answer import NO_CONVERGENCE, Answer, Progress, strict_tolerances
from ipresolve.solving.job import Job, StartingPoint
from ipresolve.solving.newton import root_as_answer, without_a_solver
from ipresolve.solving.parametric.follower import MAX_LOCAL_STEPS, follow_optimum, may_be_trapped
from ipresolve.solving.plan import Attempt
from ipresolve.solving.presolved import Presolved, without_presolve
from ipresolve.solving.solver_runs import by_solver

_DATA_CHANGE = 0.01  # the relative change for which a warm start allows


def can_resolve(job: Job) -> bool:
    """Return whether Newton's method may go on from the last solve, in place of the solver."""
    if not (job.strategy.newton and _has_plain_past(job)):
        return False
    if replace(job.request, wants_logs=False).is_watched:
        return False
    assert job.warm_start is not None
    is_accepted = job.settings == job.warm_start.settings and job.settings.ask_only_for_a_solution
    return job.settings.are_routine or is_accepted


def can_start_warm(job: Job) -> bool:
    """Return whether the solver may get our last multipliers. The user's own come first."""
    if not _has_plain_past(job) or job.settings.chooses_warm_start:
        return False
    suffixes = job.origin.exported_suffixes()
    return not any(is_multiplier(suffix) and len(suffix.indices) for suffix in suffixes)


def by_resolving(attempt: Attempt, start: StartingPoint, request: Request) -> Answer | Progress:
    """Take Newton steps on the model as it is written, so nothing rests on an old presolve."""
    job, warm_start = start.job, start.job.warm_start
    assert warm_start is not None
    whole = without_presolve(job.raw, job.origin, job.options, warm_start.judge)
    warm_start.judge = whole.judge
    found = _optimum(job, whole) if has_objective(whole.original) else root_as_answer(job, whole)
    if isinstance(found, Answer):
        return found._replace(find_presolve=lambda: job.presolved)
    return found._replace(point=None)


def by_warm_solver(attempt: Attempt, start: StartingPoint, request: Request) -> Answer:
    job, backend = replace(start.job), start.job.backend
    assert job.warm_start is not None and isinstance(backend, AmplBackend)
    job.presolved = start.job.presolved
    if (last := job.warm_start.multipliers) is not None:
        starts = as_start_suffixes(last.rows, last.lower, last.upper)
        job.backend = replace(backend, origin=with_suffixes(backend.origin, starts))
    request = backend.warm_started(request, last is not None, _DATA_CHANGE)
    answer = by_solver(attempt, start._replace(job=job), request)
    return answer._replace(may_be_trapped=bool(answer.verdict and may_be_trapped(answer.verdict)))


def remember(job: Job, answer: Answer) -> None:
    """Keep what the next solve of this model can use."""
    if job.warm_start is None or answer.verdict is None or not _has_plain_past(job):
        return
    if job.request.logs:
        job.warm_start.settings = job.settings
    if answer.duals is not None and len(job.raw.objectives):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are only a guess.
            job.warm_start.multipliers = answer.multipliers()


def _has_plain_past(job: Job) -> bool:
    """Return whether it is a continuous problem for Ipopt that the solver object knows."""
    if job.warm_start is None or job.strategy.initialize or len(job.raw.objectives) > 1:
        return False
    variables = job.raw.variables
    is_discrete = (variables["integer"] | variables["irregular"]) & ~variables["fixed"]
    if is_discrete.any() or job.options.objective_cutoff is not None:
        return False
    try:
        return job.backend.runs_ipopt
    except ApplicationError:  # A missing solver is reported only if it is needed.
        return False


def _optimum(job: Job, whole: Presolved) -> Answer | Progress:
    assert job.warm_start is not None
    last = job.warm_start.multipliers
    found = follow_optimum(
        whole.judge,
        whole.original.variables["start"],
        last and last.rows,
        job.sign,
        strict_tolerances(job.settings),
        int(min(MAX_LOCAL_STEPS, job.settings.max_iterations)),
    )
    duals = None if found is None else found.multipliers.rows[whole.reduced.rows]
    answer = found and without_a_solver(job, whole, found.verdict, found.steps, duals)
    if found is None or answer is None:
        return Progress(NO_CONVERGENCE)
    is_trapped = may_be_trapped(found.verdict)
    return answer._replace(our_multipliers=found.multipliers, may_be_trapped=is_trapped)
