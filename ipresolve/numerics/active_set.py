"""The one active-set method: it minimises the quadratic model of a `KktSystem`.

Near a solution it is the primal-dual method, which changes many sides at once. Where that would
leap, as along the edge of a linear program, it goes only to the first side in its way.
"""

from typing import NamedTuple

import numpy as np

from ipresolve.nlp.evaluation import Evaluation
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.numerics.kkt import LEAST_DAMPING, OUTWARD, KktSystem
from ipresolve.problem.graph import Floats, Indices, Mask
from ipresolve.runtime.budget import Budget

_MOST_REVISIONS = 40
_BOLD_REVISIONS = 8  # The primal-dual method needs few, or else it cycles.
_SHIFTS = 5  # Equations are stiffer, so each leaves a thousandth on the inequalities beside them.
_LEAP = 10.0  # a step, in the sizes of the variables
_AGAINST_DRIFT = 1e-6  # Along a flat direction, rounding errors alone would make a long step.
_DAMPINGS = LEAST_DAMPING, 1e-8, 1e-6, 1e-4, 1e-3, 1e-2, 0.1, 1.0, 10.0


class QuadraticStep(NamedTuple):
    """The system is left with the factors of these sides and this damping."""

    step: Floats
    forces: Floats
    sides: Indices
    damping: float  # more than the least only if the model curves down along a tangent
    is_minimum: bool  # or else the budget ran out on the way down


def guessed_sides(system: KktSystem, forces: Floats) -> Indices:
    """A near side is active if it has no gap, or a larger force than gap. So is an equation."""
    nearest, gaps = 2 * system.gaps.argmin(axis=0) - 1, system.gaps.min(axis=0)
    is_pressed = (gaps < Tolerances.activity) & (-nearest * forces > gaps)
    is_active = system.is_equation | is_pressed | (gaps < Tolerances.rounding)
    return nearest * is_active


def minimise_model(
    system: KktSystem, forces: Floats, sides: Indices, budget: Budget
) -> QuadraticStep | None:
    """From a guess of the forces and the sides. Each factorisation spends 1 of the budget."""
    reached, damping, revisions = np.zeros(len(sides)), LEAST_DAMPING, 0
    has_added = False
    while (damping := convexified(system, sides, damping, budget)) < np.inf:
        known = forces * (sides != 0)
        gradient, targets = system.residual(known), targets_of(system.gaps, sides)
        step, change = system.solve(gradient, targets)
        if not np.isfinite(step).all():
            return None
        gaps = system.gaps - OUTWARD * system.changes(step)
        is_crossed = (sides == 0) & (gaps.min(axis=0) < -Tolerances.rounding)
        pulls = _pulls(system, known + change, sides)
        if not (is_crossed.any() or pulls.any()):
            if has_added and damping > LEAST_DAMPING and not budget.exhausted:
                # The further sides may have taken the negative curvature away.
                damping, has_added = LEAST_DAMPING, False
                continue
            # With the new forces the active sides no longer give way.
            step, forces = step_and_forces(
                system, step_and_forces(system, known, targets)[1], targets
            )
            is_drift = abs(system.gradient @ step) < Tolerances.rounding * abs(step).max()
            if is_drift and damping < _AGAINST_DRIFT and abs(step).max() > Tolerances.activity:
                system.factorize(sides, _AGAINST_DRIFT)
                step, forces = step_and_forces(system, forces, targets)
            return QuadraticStep(step, forces, sides, damping, True)
        if budget.exhausted or revisions == _MOST_REVISIONS:
            return QuadraticStep(reached, known, sides, damping, False)
        is_early, is_released = revisions < _BOLD_REVISIONS, pulls > 0
        if not (is_early and abs(step).max() <= _LEAP):
            if is_crossed.any():
                reached, is_crossed = _to_the_first_side(system, reached, step, gaps, is_crossed)
                is_released[:] = False
            else:
                reached, is_released = step, is_released & (is_early | (pulls == pulls.max()))
        sides = np.where(is_crossed, 2 * gaps.argmin(axis=0) - 1, sides * ~is_released)
        has_added |= bool(is_crossed.any())
        revisions += 1
    return None


def step_and_forces(
    system: KktSystem, forces: Floats, targets: Floats, other: Evaluation | None = None
) -> tuple[Floats, Floats]:
    """Newton's step with the latest factors, from the system's point or from another."""
    gradient = system.residual(forces, other)
    step = system.solve(gradient, targets)[0]
    # Sides that contradict each other by a hair would get huge forces that cancel.
    return step, forces + system.solve(gradient, system.changes(step))[1]


def convexified(system: KktSystem, sides: Indices, least: float, budget: Budget) -> float:
    """Factorise with the least damping that gives a minimum's inertia. It is `inf` if none does."""
    for damping in _DAMPINGS[_DAMPINGS.index(least) :]:
        budget.spend(1)
        if system.factorize(sides, damping) == 0:
            return damping
    return np.inf


def by_equations_first(system: KktSystem, forces: Floats, sides: Indices) -> Floats:
    """The forces of a stationary point, with none on an inequality whose work equations can do."""
    sides, shifted = pressed_sides(system, forces, sides), forces
    if system.factorize(sides, 1.0) is None:
        return forces
    for _ in range(_SHIFTS):
        shifted = shifted * system.is_equation
        shifted = shifted + system.solve(system.residual(shifted), 0 * shifted)[1]
    return (
        forces if (pressures(system, shifted, sides) < -Tolerances.singularity).any() else shifted
    )


def targets_of(gaps: Floats, sides: Indices) -> Floats:
    """The changes that would close the gaps of the active sides."""
    return np.where(sides == 0, 0, np.where(sides < 0, -gaps[0], gaps[1]))


def pressures(system: KktSystem, forces: Floats, sides: Indices) -> Floats:
    """On the active inequalities and bounds, beside their terms. It is infinite for the rest."""
    terms = np.minimum(system.column_sizes(sides != 0), 1)
    return np.where((sides != 0) & ~system.is_equation, -sides * forces / terms, np.inf)


def pressed_sides(system: KktSystem, forces: Floats, sides: Indices) -> Indices:
    """Without those that are only touched, and so stop no descent."""
    return sides * (pressures(system, forces, sides) > Tolerances.singularity)


def _pulls(system: KktSystem, forces: Floats, sides: Indices) -> Floats:
    """How hard each active side would have to pull, which it can't. It is 0 for the others."""
    pulls = -pressures(system, forces, sides)
    return np.where((pulls > Tolerances.rounding) & ~system.is_frozen, pulls, 0)


def _to_the_first_side(
    system: KktSystem, reached: Floats, step: Floats, gaps: Floats, is_crossed: Mask
) -> tuple[Floats, Mask]:
    """The ratio test, from the last step that crossed nothing. Also the sides that it meets."""
    before = (system.gaps - OUTWARD * system.changes(reached)).clip(0)
    shares = np.where(is_crossed & (gaps < 0), before / (before - gaps), np.inf).min(axis=0)
    reached = reached + shares.min() * (step - reached)
    left = (system.gaps - OUTWARD * system.changes(reached)).min(axis=0)
    return reached, (shares == shares.min()) | (is_crossed & (left <= Tolerances.rounding))
