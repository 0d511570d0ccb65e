"""Passing proven bounds on to the solver, as far as the options ask."""

import numpy as np

from ipresolve.presolve.options import Options
from ipresolve.problem.either_or import paired
from ipresolve.problem.problem import margin
from ipresolve.problem.reduced import Reduced

# A bound beyond this only spoils a solver's scaling.
_HUGE = 1e8
# A loosened bound is never active together with the row that implies it.
_LOOSENESS = 1e-3


def pass_derived_bounds(reduced: Reduced, options: Options) -> None:
    if options.derived_bounds == "needed":
        return
    variables = reduced.problem.variables
    lower, upper = variables["proven_lower"], variables["proven_upper"]
    if options.derived_bounds == "loose":
        continuous = ~variables["integer"]
        lower = lower - continuous * margin(lower, _LOOSENESS)
        upper = upper + continuous * margin(upper, _LOOSENESS)
    lower = np.where(np.abs(lower) <= _HUGE, lower, -np.inf)
    upper = np.where(np.abs(upper) <= _HUGE, upper, np.inf)
    partners = reduced.problem.rows["partner"][paired(reduced.problem.rows)]
    lower[partners], upper[partners] = -np.inf, np.inf  # Their bounds have a meaning of their own.
    reduced.lower = np.clip(lower, reduced.lower, reduced.upper)
    reduced.upper = np.clip(upper, reduced.lower, reduced.upper)
