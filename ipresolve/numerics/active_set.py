"""The one active-set method: it minimises the quadratic model of a `KktSystem`.

Near a solution it is the primal-dual method, which changes many sides at once. Where that would
step far, as along the edge of a linear program, it goes only to the first side in its way.
"""

from typing import NamedTuple

import numpy as np

from ipresolve.nlp.evaluation import Evaluation
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.numerics.kkt import MIN_DAMPING, OUTWARD, KktSystem
from ipresolve.problem.graph import Floats, Indices, Mask
from ipresolve.runtime.budget import Budget

_MAX_REVISIONS = 40
_PRIMAL_DUAL_REVISIONS = 8  # The primal-dual method needs few, or else it cycles.
_SHIFT_ROUNDS = 5  # Equations are stiffer, so each round leaves inequalities a thousandth.
_MAX_PRIMAL_DUAL_STEP = 10.0  # in the sizes of the variables
_DRIFT_DAMPING = 1e-6  # Along a flat direction, rounding errors alone would make a long step.
_DAMPINGS = MIN_DAMPING, 1e-8, 1e-6, 1e-4, 1e-3, 1e-2, 0.1, 1.0, 10.0


class QuadraticStep(NamedTuple):
    """This is the model's minimiser. The system keeps the factors for its sides and damping."""

    step: Floats
    multipliers: Floats
    sides: Indices
    damping: float  # more than the least only if the model curves down along a tangent
    is_minimum: bool  # or else the budget ran out on the way down


def guess_active_sides(system: KktSystem, multipliers: Floats) -> Indices:
    """Take as active each equation, and each near side with no gap or a larger multiplier."""
    nearest, gaps = 2 * system.gaps.argmin(axis=0) - 1, system.gaps.min(axis=0)
    is_pressed = (gaps < Tolerances.activity) & (-nearest * multipliers > gaps)
    is_active = system.is_equation | is_pressed | (gaps < Tolerances.rounding)
    return nearest * is_active


def minimise_model(
    system: KktSystem, multipliers: Floats, sides: Indices, budget: Budget
) -> QuadraticStep | None:
    """Minimise from a guess of multipliers and sides. A factorisation spends 1 of the budget."""
    reached, damping, revisions = np.zeros(len(sides)), MIN_DAMPING, 0
    has_added = False
    while (damping := convexify(system, sides, damping, budget)) < np.inf:
        known = multipliers * (sides != 0)
        gradient, targets = system.residual(known), closing_changes(system.gaps, sides)
        step, change = system.solve(gradient, targets)
        if not np.isfinite(step).all():
            return None
        gaps = system.gaps - OUTWARD * system.changes(step)
        is_crossed = (sides == 0) & (gaps.min(axis=0) < -Tolerances.rounding)
        # A side whose multiplier has the wrong sign is to be released.
        wrong = -_relative_multipliers(system, known + change, sides)
        wrong = np.where((wrong > Tolerances.rounding) & ~system.is_frozen, wrong, 0)
        if not (is_crossed.any() or wrong.any()):
            if has_added and damping > MIN_DAMPING and not budget.exhausted:
                # The further sides may have taken the negative curvature away.
                damping, has_added = MIN_DAMPING, False
                continue
            # With the new multipliers, the regularisation no longer relaxes the active sides.
            multipliers = solve_kkt(system, known, targets)[1]
            step, multipliers = solve_kkt(system, multipliers, targets)
            is_drift = abs(system.gradient @ step) < Tolerances.rounding * abs(step).max()
            if is_drift and damping < _DRIFT_DAMPING and abs(step).max() > Tolerances.activity:
                system.factorize(sides, _DRIFT_DAMPING)
                step, multipliers = solve_kkt(system, multipliers, targets)
            return QuadraticStep(step, multipliers, sides, damping, True)
        if budget.exhausted or revisions == _MAX_REVISIONS:
            return QuadraticStep(reached, known, sides, damping, False)
        is_early, is_released = revisions < _PRIMAL_DUAL_REVISIONS, wrong > 0
        if not (is_early and abs(step).max() <= _MAX_PRIMAL_DUAL_STEP):
            if is_crossed.any():
                reached, is_crossed = _ratio_test(system, reached, step, gaps, is_crossed)
                is_released[:] = False
            else:
                reached, is_released = step, is_released & (is_early | (wrong == wrong.max()))
        sides = np.where(is_crossed, 2 * gaps.argmin(axis=0) - 1, sides * ~is_released)
        has_added |= bool(is_crossed.any())
        revisions += 1
    return None


def solve_kkt(
    system: KktSystem, multipliers: Floats, targets: Floats, other: Evaluation | None = None
) -> tuple[Floats, Floats]:
    """Return Newton's step and multipliers by the latest factors, from this point or `other`."""
    gradient = system.residual(multipliers, other)
    step = system.solve(gradient, targets)[0]
    # Sides that contradict each other by a hair would get huge multipliers that cancel.
    return step, multipliers + system.solve(gradient, system.changes(step))[1]


def convexify(system: KktSystem, sides: Indices, least: float, budget: Budget) -> float:
    """Factorise with the least damping that gives a minimum's inertia, and return it or `inf`."""
    for damping in _DAMPINGS[_DAMPINGS.index(least) :]:
        budget.spend(1)
        if system.factorize(sides, damping) == 0:
            return damping
    return np.inf


def shift_to_equations(system: KktSystem, multipliers: Floats, sides: Indices) -> Floats:
    """Move a stationary point's multipliers from inequalities to equations, where possible."""
    sides, shifted = strongly_active_sides(system, multipliers, sides), multipliers
    if system.factorize(sides, 1.0) is None:
        return multipliers
    for _ in range(_SHIFT_ROUNDS):
        shifted = shifted * system.is_equation
        shifted = shifted + system.solve(system.residual(shifted), 0 * shifted)[1]
    has_wrong_sign = (_relative_multipliers(system, shifted, sides) < -Tolerances.singularity).any()
    return multipliers if has_wrong_sign else shifted


def closing_changes(gaps: Floats, sides: Indices) -> Floats:
    """Return the changes that would close the gaps of the active sides."""
    return np.where(sides == 0, 0, np.where(sides < 0, -gaps[0], gaps[1]))


def _relative_multipliers(system: KktSystem, multipliers: Floats, sides: Indices) -> Floats:
    """Return active inequalities' relative multipliers, positive if of the right sign, or inf."""
    terms = np.minimum(system.column_sizes(sides != 0), 1)
    return np.where((sides != 0) & ~system.is_equation, -sides * multipliers / terms, np.inf)


def strongly_active_sides(system: KktSystem, multipliers: Floats, sides: Indices) -> Indices:
    """Keep only the strongly active sides: one with a zero multiplier stops no descent."""
    return sides * (_relative_multipliers(system, multipliers, sides) > Tolerances.singularity)


def _ratio_test(
    system: KktSystem, reached: Floats, step: Floats, gaps: Floats, is_crossed: Mask
) -> tuple[Floats, Mask]:
    """Go from the last step that crossed nothing to the first sides. Return the step and those."""
    before = (system.gaps - OUTWARD * system.changes(reached)).clip(0)
    shares = np.where(is_crossed & (gaps < 0), before / (before - gaps), np.inf).min(axis=0)
    reached = reached + shares.min() * (step - reached)
    left = (system.gaps - OUTWARD * system.changes(reached)).min(axis=0)
    return reached, (shares == shares.min()) | (is_crossed & (left <= Tolerances.rounding))
