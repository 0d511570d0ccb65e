"""Whether the variables are right, which small residuals don't tell, and polishing them."""

from typing import NamedTuple

import numpy as np

from ipresolve.numerics.factors import least_norm
from ipresolve.numerics.linearise import ROUNDING
from ipresolve.numerics.newton import newton
from ipresolve.numerics.subsystem import Subsystem
from ipresolve.problem.graph import Floats
from ipresolve.solving.judge.reading import Reading

# A value is as good as zero if it is this small, and Newton's step would leave this share of it.
_ABSENT, _LEFT = 1e-10, 1e-6


class Polish(NamedTuple):
    """Neither is given if the point is accurate, or if there is no telling."""

    point: Floats | None = None
    errors: Floats | None = None  # by variable, of a point that can't be improved


def polished(reading: Reading, most_error: float, has_choice: bool) -> Polish:
    """To the nearest root of its equations and violated rows. Raises OutOfTime.

    Where an objective has a choice, a variable at a bound is meant to be there.
    """
    rows, bodies = reading.problem.rows, reading.bodies
    nearest = np.clip(bodies, rows["lower"], rows["upper"])
    if not (abs(bodies - nearest) > ROUNDING * reading.terms).any() or not reading.is_free.any():
        return Polish()
    is_active = (rows["lower"] == rows["upper"]) | (nearest != bodies)
    equations = reading.as_equations(np.where(is_active, nearest, np.nan), reading.is_free)
    equations.shuns_bounds = has_choice
    error, step = _error(equations, equations.start)
    is_stuck = (abs(bodies - nearest) > reading.terms / 2) & (reading.reach == 0) & (nearest != 0)
    if (
        error <= most_error and is_stuck.any()
    ):  # No slope shows the way, as for x * y == 1e-14 at 0.
        errors, own = np.zeros(len(reading.point)), reading.derivatives
        errors[own.columns[np.append(is_stuck, False)[own.rows]]] = np.inf
        return Polish(errors=np.where(reading.is_free, errors, 0))
    if not most_error < error < np.inf:
        return Polish()
    start = np.clip(equations.start, equations.lower, equations.upper)
    point, is_root, _ = newton(equations, start, factorise=least_norm)
    if is_root or _error(equations, point)[0] <= most_error:
        return Polish(equations.whole(point))
    return Polish(errors=equations.whole(equations.start + step) - reading.point)


def _error(equations: Subsystem, point: Floats) -> tuple[float, Floats]:
    """The most of Newton's next step, relative to its variable, and that step."""
    linear = equations.at(point)
    if (solve := least_norm(equations, linear.entries)) is None:
        return np.inf, point
    step = solve(-linear.residuals) * linear.scales
    vanishes = (abs(point) < _ABSENT) & (abs(point + step) <= _LEFT * abs(point))
    errors = abs(step) / np.maximum(abs(point), equations.floor * equations.sizes)
    return float(np.nan_to_num(errors[~vanishes], nan=np.inf, posinf=np.inf).max(initial=0)), step
