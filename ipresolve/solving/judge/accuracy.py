"""Whether the variables are right, which small residuals don't tell, and polishing them."""

from typing import NamedTuple

import numpy as np

from ipresolve.nlp.evaluation import Evaluation
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.numerics.dense import MAX_NEWTON_STEPS
from ipresolve.numerics.equations import Subsystem
from ipresolve.numerics.newton import RootResult, newton
from ipresolve.numerics.rank import LeastNorm, least_norm
from ipresolve.problem.graph import Floats

_MOST_POLISH_ROUNDS = 5  # A root may lie many decades off, so each round rescales.
_FEWEST_POLISH_STEPS, _POLISH_ENTRY_BUDGET = 8, 2e6  # in one round


class Polish(NamedTuple):
    """A better point, or errors. Neither if the point is accurate, or if there is no telling."""

    evaluation: Evaluation | None = None
    errors: Floats | None = None  # by variable, of a point that can't be improved


def polished(given: Evaluation, accuracy: float) -> Polish:
    """Move to the nearest root of the equations and of the violated rows. Raises OutOfTime."""
    inside = given.inside()
    is_inside = (abs(inside.point - given.point) <= accuracy * given.scale.variables).all()
    errors = _newton_errors(given, accuracy)
    if errors is None and is_inside:
        return Polish()
    current = inside
    for _ in range(_MOST_POLISH_ROUNDS):
        equations = _active_equations(current)
        ending = _by_newton(equations)
        current, before = current.at(equations.full_point(ending.point)), current
        if _newton_errors(current, accuracy) is None:
            return Polish(current)
        if not (current.violations.sum() < before.violations.sum() / 2 or ending.is_root):
            break
    if errors is None or (end := _root_beyond_bounds(inside, errors, accuracy)) is None:
        return Polish(errors=errors)
    return Polish(end)


def _by_newton(equations: Subsystem) -> RootResult:
    """Run Newton's method, for fewer steps if large: they could cost as much as the solve did."""
    affordable = _POLISH_ENTRY_BUDGET // (1 + len(equations.rows))
    steps = np.clip(affordable, _FEWEST_POLISH_STEPS, MAX_NEWTON_STEPS)
    return newton(equations, equations.start, int(steps), factorise=LeastNorm())


def _root_beyond_bounds(start: Evaluation, errors: Floats, accuracy: float) -> Evaluation | None:
    """Polish all else where a trace's root lies just past its bound, and keep the trace there."""
    room = accuracy * start.scale.lenient_variables
    oversteps = abs(np.clip(start.point + errors, *start.bounds) - (start.point + errors))
    if not ((oversteps > 0).any() and (oversteps <= room).all()):
        return None
    equations = _active_equations(start)
    room = (room * (oversteps > 0))[equations.unknowns]
    equations = equations.within(equations.lower - room, equations.upper + room)
    ending = _by_newton(equations)
    end = start.at(equations.full_point(ending.point))
    return end.inside() if ending.is_root and _newton_errors(end, accuracy) is None else None


def _newton_errors(evaluation: Evaluation, accuracy: float) -> Floats | None:
    """Return Newton's next step by variable, or None if it is negligible or can't be had."""
    is_violated = evaluation.violations > Tolerances.rounding * evaluation.term_magnitudes
    if not (is_violated & evaluation.has_unknown[:-1]).any():
        return None
    equations = _active_equations(evaluation)
    linear, errors = equations.at(equations.start), np.zeros(len(evaluation.point))
    if (solve := least_norm(equations, linear.entries)) is None:
        return None
    errors[equations.unknowns] = solve(-linear.residuals) * linear.scales
    sizes = np.maximum(abs(evaluation.point), equations.floor * evaluation.scale.variables)
    if (abs(errors) > accuracy * sizes).any():
        return errors if np.isfinite(errors).all() else None
    # No derivative shows the way, as for x * y == 1e-14 at 0.
    is_stuck = evaluation.violations > Tolerances.uncertainty * evaluation.scale.rows
    is_stuck[equations.chosen[equations.rows[linear.entries != 0]]] = False
    derivatives = evaluation.derivatives
    errors[derivatives.columns[np.append(is_stuck, False)[derivatives.rows]]] = np.inf
    errors[~evaluation.is_free] = 0
    return errors if np.isinf(errors).any() else None


def _active_equations(evaluation: Evaluation) -> Subsystem:
    rows, bodies = evaluation.problem.rows, evaluation.bodies
    is_active = (rows["lower"] == rows["upper"]) | (evaluation.violations > 0)
    is_active &= evaluation.has_unknown[:-1]
    targets = np.where(is_active, np.clip(bodies, rows["lower"], rows["upper"]), np.nan)
    equations = Subsystem.around(evaluation, targets, evaluation.is_free)
    # Where others can do the work, a variable at its bound stays there.
    equations.scales_by_bound_gap = equations.shape[0] < equations.shape[1]
    return equations
