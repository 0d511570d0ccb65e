"""Sequential quadratic programming, from a point near an optimum to that optimum.

It tests a solver's answer: at an optimum its first step is nothing. It also follows an optimum as a
problem's numbers change.
"""

from typing import NamedTuple

import numpy as np

from ipresolve.nlp.evaluation import Evaluation
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.numerics.active_set import (
    QuadraticStep,
    guessed_sides,
    minimise_model,
    step_and_forces,
    targets_of,
)
from ipresolve.numerics.curvature import gentlest_tangent
from ipresolve.numerics.kkt import LEAST_DAMPING, KktLayout, KktSystem
from ipresolve.numerics.line_search import LineSearch, is_defined
from ipresolve.problem.graph import Floats, Indices
from ipresolve.runtime.budget import Budget

MOST_STEPS = 50  # enough for the linear convergence to a degenerate minimum
_FACTORISATIONS, _ENTRIES_IN_ALL = (16, 300), 3e6  # the fewest and the most, and their work
_SLOW = 4  # steps
_CONTRACTION = 0.5  # of the next step, in Deuflhard's monotonicity test
_MOST_CORRECTIONS, _BRISK = 4, 0.2  # with the same factors, and how fast they must shrink


class Descent(NamedTuple):
    """Where it ended. The forces and the sides are those of the last system."""

    end: Evaluation
    system: KktSystem
    forces: Floats
    sides: Indices
    steps: int
    is_converged: bool = False  # to a stationary point, beside which no lower one was found
    is_strict: bool = False  # the objective rises along every tangent there

    def linearised_at_its_end(self) -> "Descent":
        system = KktSystem(self.system.layout, self.end, self.system.sign)
        return self._replace(system=system, forces=system.scaled(self.system.unscaled(self.forces)))

    @property
    def multipliers(self) -> tuple[Floats, Floats]:
        """By row and by variable, in the model's units, for the objective that is minimised."""
        system, of_bounds = self.system, np.zeros(len(self.end.point))
        of_bounds[system.layout.free], of_rows = np.split(
            system.unscaled(self.forces), [system.width]
        )
        return of_rows, of_bounds


def descend(
    layout: KktLayout,
    start: Evaluation,
    sign: float,
    accuracy: float,
    multipliers: Floats | None = None,
    most_steps: int = MOST_STEPS,
    stays_near: bool = False,
) -> Descent:
    """`multipliers` are a guess, by row. Raises OutOfTime.

    Unless it converges, it gives the last point that is feasible, or no less so than the start.
    If it `stays_near`, it takes only whole steps that contract, since any other may lead anywhere.
    """
    entries = len(layout.matrix.rows) + layout.matrix.size
    budget = Budget(float(np.clip(_ENTRIES_IN_ALL // entries, *_FACTORISATIONS)))
    search = first_guess(KktSystem(layout, start, sign), multipliers)
    feasible = before = search
    while search.steps < most_steps and not budget.exhausted:
        iteration = _Iteration(search, accuracy, budget, stays_near)
        if (after := iteration.run()) is None or after.is_converged:
            return after or feasible
        search, before = after.linearised_at_its_end(), search
        if search.system.gaps.min() >= min(feasible.system.gaps.min(), -Tolerances.feasibility):
            feasible = search
            if not (iteration.is_whole or has_moved(before.end, search.end, Tolerances.activity)):
                break  # Nothing is left that the active sides would let us see.
    if search.steps < MOST_STEPS or search.system.gaps.min() < -Tolerances.feasibility:
        return feasible
    # An infimum such as that of 1 / x is approached by whole steps that gain ever less.
    last, total = (abs(one.objective - search.end.objective) for one in (before.end, start))
    return search._replace(is_converged=iteration.is_whole and last <= Tolerances.gain * total)


def has_moved(start: Evaluation, end: Evaluation, share: float) -> bool:
    """Whether a variable has, by this share of its size."""
    return bool((abs(end.point - start.point) > share * start.scale.variables).any())


def first_guess(system: KktSystem, multipliers: Floats | None = None) -> Descent:
    """Of the forces and the active sides, without a step."""
    forces = np.zeros(len(system.sizes))
    if multipliers is not None:
        forces = system.scaled(np.append(np.zeros(system.width), multipliers))
        forces += system.residual(forces)
    elif (fit := system.fitted_forces()) is not None:
        forces = fit[0]
    sides = guessed_sides(system, forces)
    return Descent(system.evaluation, system, forces * (sides != 0), sides, 0)


class _Iteration:
    def __init__(self, search: Descent, accuracy: float, budget: Budget, stays_near: bool) -> None:
        self._search, self._system, self._budget = search, search.system, budget
        self._accuracy, self._stays_near, self.is_whole = accuracy, stays_near, False

    def run(self) -> Descent | None:
        """The search after one more step, or None if it can take none."""
        search, system, model = self._search, self._system, None
        if system.layout.has_curvature:
            system.use_curvature(search.forces)
            model = minimise_model(system, search.forces, search.sides, self._budget)
        if model is not None and model.is_minimum and (after := self._whole_step(model)):
            self.is_whole = True
            return after
        if self._stays_near:
            return None
        if model is not None and (end := LineSearch(system, *model[1:3]).along(model.step)):
            return Descent(end, system, model.forces, model.sides, search.steps + 1)
        # The quadratic model has failed, but first derivatives may still show a way down.
        if (fit := system.fitted_forces()) is None:
            return None
        forces, step = fit
        end = LineSearch(system, forces, -1 * system.is_equation).along(step)
        return None if end is None else search._replace(end=end, steps=search.steps + 1)

    def _whole_step(self, model: QuadraticStep) -> Descent | None:
        """If it is negligible, or if simplified Newton steps bear it out."""
        system, length = self._system, abs(model.step).max()
        line = LineSearch(system, model.forces, model.sides)
        end = system.evaluation.at(system.point_after(model.step, model.sides))
        after = Descent(end, system, model.forces, model.sides, self._search.steps + 1)
        if length <= max(self._accuracy / 10, Tolerances.rounding) or line.is_lost_in_rounding(
            model.step
        ):
            is_sound = is_defined(end, system) and line.is_no_worse(end)
            return self._concluded(after if is_sound else after._replace(end=system.evaluation))
        if model.damping > LEAST_DAMPING or not is_defined(end, system):
            return None
        corrected, lengths = self._corrected(after, model.step)
        if len(lengths) == 1 or not (self._stays_near or line.is_no_worse(corrected.end)):
            return None
        is_last = length <= Tolerances.activity and lengths[-1] <= self._accuracy / 100
        return self._concluded(corrected) if is_last else corrected

    def _corrected(self, search: Descent, step: Floats) -> tuple[Descent, list[float]]:
        """By steps with the same factors while they contract. Also the lengths of all the steps."""
        system, sides, lengths = self._system, search.sides, [float(abs(step).max())]
        for _ in range(_MOST_CORRECTIONS):
            targets = targets_of(system.gaps_at(search.end), sides)
            correction, forces = step_and_forces(system, search.forces, targets, search.end)
            if not (length := float(abs(correction).max())) <= _CONTRACTION * lengths[-1]:
                break
            end = system.evaluation.at(system.point_after(step := step + correction, sides))
            if not is_defined(end, system):
                break
            search = search._replace(end=end, forces=forces)
            lengths.append(length)
            if length <= self._accuracy or length > _BRISK * lengths[-2]:
                break
        return search, lengths

    def _concluded(self, search: Descent) -> Descent:
        """At a stationary point, unless a tangent leads further down."""
        system, before = self._system, self._search
        change = abs(search.forces - before.forces)[system.is_row].max(initial=0)
        if (
            change > Tolerances.activity * abs(search.forces).max(initial=1)
            and before.steps == 0
            and len(system.hessian)
        ):
            return search  # The Hessian had the wrong multipliers, so its inertia says nothing.
        sides, tangent, is_strict = gentlest_tangent(
            system, search.forces, search.sides, self._budget
        )
        # Slow convergence betrays a curvature that vanishes, as at the inflection of x**3.
        if (not is_strict or search.steps > _SLOW) and not self._stays_near:
            lower = LineSearch(system, search.forces, sides).either_way(tangent)
            if lower is not None:
                return search._replace(end=lower, sides=sides)
        return search._replace(is_converged=True, is_strict=is_strict)
