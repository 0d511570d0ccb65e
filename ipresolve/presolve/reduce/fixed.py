"""Variables that can take only one value."""

import numpy as np

from ipresolve.interval.rounding import EPSILON
from ipresolve.presolve.options import Options
from ipresolve.problem.problem import Contradiction, Problem, loosened

# Bounds this close, relative to their size, differ only by rounding.
_RELATIVE_FIXING_WIDTH = 16 * EPSILON
# Far from zero, even neighbouring doubles are distinct values that a row can tell apart.
_MAX_FIXING_WIDTH = 1e-7


def check_declared(problem: Problem, options: Options) -> None:
    """Raise Contradiction at bounds that cross, or at a fixed value that breaks them."""
    variables, tolerance = problem.variables, options.feasibility_tolerance
    fixed, value = variables["fixed"], variables["start"]
    lower, upper = loosened(variables["lower"], variables["upper"], tolerance)
    with np.errstate(invalid="ignore"):
        fractional = variables["integer"] & (np.abs(value - np.rint(value)) > tolerance)
    wrong = fixed & ((value < lower) | (value > upper) | fractional)
    variables["proven_lower"][fixed] = variables["proven_upper"][fixed] = value[fixed]
    wrong |= variables["proven_lower"] > variables["proven_upper"]
    if wrong.any():
        raise Contradiction(variable=int(np.argmax(wrong)))


def fix_exact(problem: Problem, options: Options) -> int:
    """Fix the variables whose bounds meet. Their rows stay, and are checked as constants."""
    return _fix(problem, 0.0)


def fix_to_rounding(problem: Problem, options: Options) -> int:
    """Fix the variables whose bounds meet to within rounding."""
    return _fix(problem, _RELATIVE_FIXING_WIDTH)


def _fix(problem: Problem, relative_width: float) -> int:
    variables = problem.variables
    lower, upper = variables["proven_lower"], variables["proven_upper"]
    with np.errstate(over="ignore", invalid="ignore"):
        is_fixable = upper - lower <= np.minimum(relative_width * np.abs(lower), _MAX_FIXING_WIDTH)
    is_fixable &= problem.may_fix_by_bounds | variables["integer"]
    is_fixable |= (variables["lower"] >= variables["upper"]) & ~variables["integer"]
    chosen = np.flatnonzero(is_fixable & problem.survives & ~variables["kept"])
    if len(chosen) == 0:
        return 0
    lower, upper, variables = lower[chosen], upper[chosen], variables[chosen]
    value = lower + (upper - lower) / 2
    for preferred in (np.rint(value), variables["lower"], variables["upper"]):
        value = np.where((lower <= preferred) & (preferred <= upper), preferred, value)
    error = np.maximum(value - lower, upper - value) * (1 + 2 * EPSILON)
    problem.make_constant(chosen, value + 0.0, error)
    return len(chosen)
