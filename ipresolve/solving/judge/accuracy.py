"""Whether the variables are right, which small residuals don't tell, and polishing them."""

import numpy as np

from ipresolve.equations.factors import least_norm
from ipresolve.equations.linearise import ROUNDING
from ipresolve.equations.newton import newton
from ipresolve.equations.subsystem import Subsystem
from ipresolve.problem.graph import Floats
from ipresolve.runtime.budget import OutOfTime
from ipresolve.runtime.clock import now
from ipresolve.solving.judge.reading import Reading

# A value is as good as zero if it is this small, and Newton's step would leave this share of it.
_ABSENT, _LEFT = 1e-10, 1e-6
_GRACE = 0.3  # seconds, even when the time is up


def polished(reading: Reading, most_error: float, has_choice: bool) -> Floats | None:
    """The nearest root of its equations and violated rows, if the point is further from that.

    None also if Newton's method reaches none. Where an objective has a choice, a variable at a
    bound is meant to be there.
    """
    rows, bodies = reading.problem.rows, reading.bodies
    nearest = np.clip(bodies, rows["lower"], rows["upper"])
    if not (abs(bodies - nearest) > ROUNDING * reading.terms).any() or not reading.is_free.any():
        return None
    is_active = (rows["lower"] == rows["upper"]) | (nearest != bodies)
    equations = reading.as_equations(np.where(is_active, nearest, np.nan), reading.is_free)
    equations.shuns_bounds = has_choice
    equations.budget.deadline = max(equations.budget.deadline, now() + _GRACE)
    try:
        if not most_error < _error(equations, equations.start) < np.inf:
            return None
        start = np.clip(equations.start, equations.lower, equations.upper)
        point, is_root, _ = newton(equations, start, factorise=least_norm)
        return equations.whole(point) if is_root or _error(equations, point) <= most_error else None
    except OutOfTime:
        return None


def _error(equations: Subsystem, point: Floats) -> float:
    """Newton's next step, relative to each variable. Infinite if there is no telling."""
    linear = equations.at(point)
    if (solve := least_norm(equations, linear.entries)) is None:
        return np.inf
    step = solve(-linear.residuals) * linear.scales
    vanishes = (abs(point) < _ABSENT) & (abs(point + step) <= _LEFT * abs(point))
    errors = abs(step) / np.maximum(abs(point), equations.floor * equations.sizes)
    return float(np.nan_to_num(errors[~vanishes], nan=np.inf, posinf=np.inf).max(initial=0))
