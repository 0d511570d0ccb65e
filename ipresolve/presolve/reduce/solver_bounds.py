"""The bounds that the solver is given: from singleton rows, and from the proven bounds."""

import numpy as np

from ipresolve.presolve.options import Options
from ipresolve.problem.conditions import FROM_ROW, is_kept
from ipresolve.problem.disjunctions import complementary_rows
from ipresolve.problem.graph import NONE, as_lines
from ipresolve.problem.problem import margin
from ipresolve.problem.reduced import Reduced
from ipresolve.problem.simplify import CANCELLATION_NOISE
from ipresolve.runtime.arrays import concatenated

# A bound beyond this only spoils a solver's scaling.
_MAX_DERIVED_BOUND = 1e8
# A loosened bound is never active together with the row that implies it.
_LOOSE_BOUND_MARGIN = 1e-3


def move_singletons(reduced: Reduced, options: Options) -> int:
    """Turn the conditions that are linear in one variable into bounds. Count the user's rows."""
    problem, table = reduced.problem, reduced.conditions
    lines, is_row = as_lines(problem.graph, table["node"]), table["kind"] == FROM_ROW
    moved = (lines.variable != NONE) & np.isfinite(lines.offset)
    moved &= ~is_kept(problem, table) if options.tighten else ~is_row
    # The bounds of a partner are part of what its complementarity says.
    moved &= ~np.isin(lines.variable, problem.rows["partner"][complementary_rows(problem.rows)])
    variable, slope, offset = (part[moved] for part in lines)
    with np.errstate(over="ignore"):
        ends = (np.array([table["lower"][moved], table["upper"][moved]]) - offset) / slope + 0.0
    integer, tolerance = problem.variables["integer"][variable], options.feasibility_tolerance
    least, most = ends.min(axis=0), ends.max(axis=0)
    lower, upper = reduced.lower.copy(), reduced.upper.copy()
    np.maximum.at(lower, variable, np.where(integer, np.ceil(least - tolerance) + 0.0, least))
    np.minimum.at(upper, variable, np.where(integer, np.floor(most + tolerance), most))

    # Bounds that cross by more than rounding stay rows, which a solver meets to its tolerance.
    with np.errstate(over="ignore", invalid="ignore"):
        fits = lower - upper <= CANCELLATION_NOISE * np.abs(upper)
    fits &= (lower < np.inf) & (upper > -np.inf)
    lower = np.clip(np.minimum(lower, upper), reduced.lower, reduced.upper)
    reduced.upper = np.where(fits, np.maximum(lower, upper), reduced.upper)
    reduced.lower = np.where(fits, lower, reduced.lower)
    moved[moved] = fits[variable]
    reduced.conditions = table.compress(~moved)
    reduced.moved = concatenated(reduced.moved, table.compress(moved))
    return int((moved & is_row).sum())


def pass_derived_bounds(reduced: Reduced, options: Options) -> None:
    """Pass the proven bounds on to the solver, as far as the options ask."""
    if options.derived_bounds == "needed":
        return
    variables = reduced.problem.variables
    lower, upper = variables["proven_lower"], variables["proven_upper"]
    if options.derived_bounds == "loose":
        continuous = ~variables["integer"]
        lower = lower - continuous * margin(lower, _LOOSE_BOUND_MARGIN)
        upper = upper + continuous * margin(upper, _LOOSE_BOUND_MARGIN)
    lower = np.where(np.abs(lower) <= _MAX_DERIVED_BOUND, lower, -np.inf)
    upper = np.where(np.abs(upper) <= _MAX_DERIVED_BOUND, upper, np.inf)
    partners = reduced.problem.rows["partner"][complementary_rows(reduced.problem.rows)]
    lower[partners], upper[partners] = -np.inf, np.inf  # Their bounds have a meaning of their own.
    reduced.lower = np.clip(lower, reduced.lower, reduced.upper)
    reduced.upper = np.clip(upper, reduced.lower, reduced.upper)
