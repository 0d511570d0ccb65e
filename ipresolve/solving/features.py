"""Measuring the features of a problem on which its plan depends."""

from contextlib import suppress

import numpy as np

from ipresolve.formats.origin import SCALING
from ipresolve.numerics.equations import Subsystem
from ipresolve.numerics.factors import has_narrow_band
from ipresolve.problem.graph import NONLINEAR, Floats, degrees
from ipresolve.problem.incidence import TooDense
from ipresolve.solving.heuristics import is_on
from ipresolve.solving.job import Job
from ipresolve.solving.newton import MOST_WHOLE_STEPS, has_choice, is_square
from ipresolve.solving.plan import Features
from ipresolve.solving.presolved import Presolved
from ipresolve.solving.resolve import can_start_warm
from ipresolve.solving.solver_runs import scaling_factors

_MET_RESIDUAL = 1e-4  # of an equation's terms
_MOST_UNMET_SHARE = 0.2  # of the equations. A change of some specifications leaves no more unmet.
_MOST_FREEDOM = 1 / 3  # per equation. With more, the solver has room to meet them by itself.
_UNEVEN_RATIO = 1e3  # between a large and a small value
_SOLVERS_ZERO = 1e-8
_ALWAYS_FACTORISED = 10_000  # equations
_HARMLESS_FACTORS = 1e-5, 1e2  # A solver with absolute tolerances of 1e-6 can do without these.


def features_of(job: Job) -> Features:
    """Return the features of a job that presolve has not settled."""
    presolved, backend = job.presolved, job.backend
    choice = has_choice(presolved.reduced)
    is_near, is_reduced = is_near_a_solution(presolved), presolved.status == "reduced"
    is_plain = backend.runs_ipopt and job.settings.ask_only_for_a_solution
    return Features(
        is_square=is_square(presolved),
        has_choice=choice,
        is_cold=not is_near and _suits_initialisation(job) and is_on("initialising a cold start"),
        may_initialise=_may_initialise(job),
        is_best_as_written=choice and _gains_nothing(job),
        takes_our_scaling=is_reduced and backend.takes_our_scaling,
        needs_our_scaling=is_reduced and _needs_our_scaling(job, is_near),
        has_users_scaling=_passes_on_factors(job),
        wants_the_solver=job.request.is_watched or not is_plain,
        has_unusual_options=not job.settings.are_routine,
        has_warm_start=choice and is_near and can_start_warm(job),
    )


def is_near_a_solution(presolved: Presolved) -> bool:
    """Return whether most nonlinear equations hold, so that the values show each one's size."""
    original = presolved.original
    evaluation, rows = presolved.judge.evaluation(original.variables["start"]), original.rows
    with np.errstate(all="ignore"):
        residuals = abs(evaluation.bodies - rows["lower"])
        is_met = residuals <= _MET_RESIDUAL * evaluation.term_magnitudes + 1e-12
    # Defaults meet many a linear row, which only copies a value or adds up zeros.
    counts = (rows["lower"] == rows["upper"]) & (degrees(original.graph)[rows["node"]] == NONLINEAR)
    return bool((counts & ~is_met).sum() <= _MOST_UNMET_SHARE * counts.sum())


def _are_uneven(values: Floats) -> bool:
    """Return whether the values span decades, as those of a model in physical units do."""
    sizes = np.sort(abs(values[(_SOLVERS_ZERO < abs(values)) & (abs(values) < np.inf)]))
    outliers = len(sizes) // 50
    return len(sizes) > 0 and bool(sizes[-1 - outliers] > _UNEVEN_RATIO * sizes[outliers])


def _suits_initialisation(job: Job) -> bool:
    """Return whether the equations leave little freedom, and are sure to factorise quickly."""
    original = job.presolved.original
    equations = int(np.isfinite(targets := original.targets).sum())
    freedom = np.count_nonzero(~original.variables["fixed"]) - equations
    is_in_parts = job.backend.undivided is not job.backend  # It may be too large to take whole.
    if freedom > _MOST_FREEDOM * equations or is_in_parts:
        return False
    if equations <= _ALWAYS_FACTORISED:
        return True
    with suppress(TooDense), np.errstate(all="ignore"):
        evaluation = job.presolved.judge.evaluation(original.variables["start"])
        return has_narrow_band(Subsystem.around(evaluation, targets, evaluation.is_free))
    return False


def _may_initialise(job: Job) -> bool:
    # Whoever allows too few iterations even for Newton's method wants to see the solver stop.
    may_go_on = job.settings.max_iterations >= MOST_WHOLE_STEPS
    return may_go_on and not job.has_integers and job.strictly_presolved.explanation is None


def _gains_nothing(job: Job) -> bool:
    """Return whether presolve has removed no variable, and would only lead Ipopt elsewhere."""
    stats, options = job.presolved.stats, job.options
    if options.derived_bounds != "needed" or options.objective_cutoff is not None:
        return False
    is_as_large = stats.after is not None and stats.after.variables >= stats.before.variables
    is_plain = job.is_as_written and job.backend.runs_ipopt
    return is_as_large and is_plain and is_on("the original first, if presolve gains nothing")


def _needs_our_scaling(job: Job, is_near: bool) -> bool:
    if job.backend.runs_ipopt:
        is_due = (
            is_near
            and _are_uneven(job.raw.variables["start"])
            and not _user_has_chosen_scaling(job)
        )
        return is_due and is_on("our scaling first, near a solution")
    if not (job.has_integers and job.backend.takes_our_scaling) or job.backend.speaks_ipopt:
        return False
    # No test shows that a choice of integers is the best, so a poor scale must not come first.
    with suppress(TooDense):
        factors = np.concatenate(scaling_factors(job.presolved.reduced))
        return not ((_HARMLESS_FACTORS[0] < factors) & (factors < _HARMLESS_FACTORS[1])).all()
    return False


def _user_has_chosen_scaling(job: Job) -> bool:
    settings = job.settings
    return settings.chooses_scaling or settings.chooses_warm_start or _passes_on_factors(job)


def _passes_on_factors(job: Job) -> bool:
    is_read = job.request.scale_model or job.settings.reads_scaling_factors
    return is_read and any(suffix.name == SCALING for suffix in job.origin.exported_suffixes())
