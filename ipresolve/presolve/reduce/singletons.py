"""Conditions that are linear in one variable become that variable's bounds."""

import numpy as np

from ipresolve.presolve.options import Options
from ipresolve.problem.conditions import FROM_ROW, is_kept
from ipresolve.problem.either_or import paired
from ipresolve.problem.graph import NONE, as_lines
from ipresolve.problem.reduced import Reduced
from ipresolve.problem.sums import NOISE
from ipresolve.runtime.arrays import concatenated


def move_singletons(reduced: Reduced, options: Options) -> int:
    """Count the user's rows that went."""
    problem, table = reduced.problem, reduced.conditions
    lines, is_row = as_lines(problem.graph, table["node"]), table["kind"] == FROM_ROW
    moved = (lines.variable != NONE) & np.isfinite(lines.offset)
    moved &= ~is_kept(problem, table) if options.tighten else ~is_row
    # The bounds of a partner are part of what its complementarity says.
    moved &= ~np.isin(lines.variable, problem.rows["partner"][paired(problem.rows)])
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
        fits = (lower - upper <= NOISE * np.abs(upper)) & (lower < np.inf) & (upper > -np.inf)
    lower = np.clip(np.minimum(lower, upper), reduced.lower, reduced.upper)
    reduced.upper = np.where(fits, np.maximum(lower, upper), reduced.upper)
    reduced.lower = np.where(fits, lower, reduced.lower)
    moved[moved] = fits[variable]
    reduced.conditions = table.compress(~moved)
    reduced.moved = concatenated(reduced.moved, table.compress(moved))
    return int((moved & is_row).sum())
