"""Solving a model that the solver object has had before, from the values that it has now."""

import warnings
from dataclasses import replace

import numpy as np

from ipresolve.backends.ampl import AmplBackend
from ipresolve.backends.ipopt import (
    number_in,
    only_solve,
    only_steer,
    warm_started,
    with_advice,
)
from ipresolve.formats.origin import with_suffixes
from ipresolve.formats.warm_start import as_start_suffixes, is_multiplier
from ipresolve.problem.problem import has_objective
from ipresolve.solving.answer import Answer
from ipresolve.solving.job import Job
from ipresolve.solving.methods.newton import (
    as_it_stands,
    follow_newton,
    strictly,
    without_a_solver,
)
from ipresolve.solving.methods.reduced import on_reduced, runs_ipopt
from ipresolve.solving.methods.scaled import leads, with_our_factors
from ipresolve.solving.outcome import Presolved, without_presolve
from ipresolve.solving.parametric.follower import MOST_STEPS, follow_optimum, may_be_trapped
from ipresolve.solving.values import Values

_CHANGE = 0.01  # of the data, as far as a warm start must allow for it


def by_newton_again(job: Job) -> Answer | None:
    """On the model as it is written, so that nothing rests on what presolve once concluded."""
    if (past := job.past) is None or not _may_skip_the_solver(job):
        return None
    outcome = without_presolve(job.raw, job.origin, job.options, past.judge)
    past.judge = outcome.judge
    optimises = has_objective(outcome.original)
    if Values(outcome, job.hints).are_cold(optimises):
        return None
    answer = _optimum(job, outcome) if optimises else _root(job, outcome)
    return answer and answer._replace(find_presolved=lambda: job.presolved)


def by_warm_solver_again(job: Job) -> Answer | None:
    """With the last multipliers, unless the user gives a warm start of their own."""
    if (past := job.past) is None or not _is_plain(job) or not job.values.are_near:
        return None
    if job.record.may_be_trapped:
        return None
    inner, last = job.inner, past.multipliers
    assert isinstance(inner, AmplBackend)
    is_theirs = any(
        is_multiplier(own) and len(own.indices) for own in job.origin.exported_suffixes()
    )
    if is_theirs or "warm_start_init_point" in inner.options_in_force(job.request):
        return None
    warm = job.run_as(
        with_advice(inner, job.request, warm_started(inner.name, last is not None, _CHANGE))
    )
    if last is not None:
        starts = as_start_suffixes(last.rows, last.lower, last.upper)
        warm.inner = replace(inner, origin=with_suffixes(inner.origin, starts))
    answer = with_our_factors(warm) if leads(job) else on_reduced(warm)
    job.record.may_be_trapped = bool(answer and answer.verdict and may_be_trapped(answer.verdict))
    return None if job.record.may_be_trapped else answer


def remember(job: Job, answer: Answer) -> None:
    if (past := job.past) is None or answer.verdict is None or not _is_plain(job):
        return
    if job.request.logs:
        past.options = job.inner.options_in_force(job.request)
    if answer.duals is not None and len(job.raw.objectives):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They are only a guess.
            past.multipliers = answer.multipliers()


def _is_plain(job: Job) -> bool:
    variables = job.raw.variables
    if job.strategy.initialize or job.for_reduced or job.options.objective_cutoff is not None:
        return False
    is_whole = (variables["integer"] | variables["irregular"]) & ~variables["fixed"]
    return not is_whole.any() and len(job.raw.objectives) < 2 and runs_ipopt(job)


def _may_skip_the_solver(job: Job) -> bool:
    if not (job.past and job.strategy.newton and _is_plain(job)):
        return False
    if replace(job.request, wants_logs=False).is_watched:
        return False
    name, given = job.inner.name, job.inner.options_in_force(job.request)
    return only_steer(name, given) or (given == job.past.options and only_solve(name, given))


def _root(job: Job, outcome: Presolved) -> Answer | None:
    given = job.inner.options_in_force(job.request)
    root = follow_newton(outcome, number_in(given, "max_iter", np.inf))
    return root and as_it_stands(outcome, root, given)


def _optimum(job: Job, outcome: Presolved) -> Answer | None:
    assert job.past is not None
    given, last = job.inner.options_in_force(job.request), job.past.multipliers
    found = follow_optimum(
        outcome.judge,
        outcome.original.variables["start"],
        last and last.rows,
        job.sign,
        strictly(given),
        int(min(MOST_STEPS, number_in(given, "max_iter", np.inf))),
    )
    if found is None:
        return None
    if may_be_trapped(found.verdict):
        job.record.may_be_trapped = True
        return None
    duals = found.multipliers.rows[outcome.reduced.rows]
    answer = without_a_solver(outcome, found.verdict, duals, found.steps, given)
    return answer and answer._replace(our_multipliers=found.multipliers)
