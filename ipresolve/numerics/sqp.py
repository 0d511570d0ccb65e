"""Sequential quadratic programming, from a point near an optimum to that optimum.

It tests a solver's answer: at an optimum its first step is nothing. It also follows an optimum as a
problem's numbers change.
"""

from typing import NamedTuple

import numpy as np

from ipresolve.nlp.evaluation import Evaluation
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.numerics import active_set
from ipresolve.numerics.factors import pseudorandom
from ipresolve.numerics.kkt import MIN_DAMPING, KktLayout, KktSystem
from ipresolve.numerics.line_search import LineSearch, is_defined
from ipresolve.problem.graph import Floats, Indices
from ipresolve.runtime.budget import Budget

_MAX_SQP_STEPS = 50  # enough for the linear convergence to a degenerate minimum
_FACTORISATION_LIMITS, _MAX_FACTORISED_ENTRIES = (16, 300), 3e6  # fewest and most; total work
_SLOW_CONVERGENCE_STEPS = 4
_MAX_SQP_CONTRACTION = 0.5  # of the next step, in Deuflhard's monotonicity test
_MAX_SIMPLIFIED_STEPS, _FAST_CONTRACTION = 4, 0.2  # They go on only while they shrink this fast.


class SqpState(NamedTuple):
    """This is the state of the search. Its multipliers and sides belong to the last system."""

    end: Evaluation
    system: KktSystem
    scaled_duals: Floats  # the multipliers, in the system's scale
    sides: Indices
    steps: int
    is_converged: bool = False  # to a stationary point, beside which no lower one was found
    is_strict: bool = False  # the objective rises along every tangent there

    def relinearised(self) -> "SqpState":
        system = KktSystem(self.system.layout, self.end, self.system.sign)
        duals = self.system.unscaled(self.scaled_duals)
        return self._replace(system=system, scaled_duals=system.scaled(duals))

    @property
    def multipliers(self) -> tuple[Floats, Floats]:
        """Return the rows' and bounds' multipliers, in the model's units, for minimisation."""
        system, of_bounds = self.system, np.zeros(len(self.end.point))
        unscaled = system.unscaled(self.scaled_duals)
        of_bounds[system.layout.free] = unscaled[: system.width]
        return unscaled[system.width :], of_bounds


def run_sqp(
    layout: KktLayout,
    start: Evaluation,
    sign: float,
    accuracy: float,
    multipliers: Floats | None = None,
    most_steps: int = _MAX_SQP_STEPS,
    is_local: bool = False,
) -> SqpState:
    """Run SQP from the start. `multipliers` are a guess, by row. Raises OutOfTime.

    Unless it converges, it gives the last point that is feasible, or no less so than the start.
    If it `is_local`, it takes only full steps that contract, since any other may lead anywhere.
    """
    entries = len(layout.matrix.rows) + layout.matrix.size
    budget = Budget(float(np.clip(_MAX_FACTORISED_ENTRIES // entries, *_FACTORISATION_LIMITS)))
    search = initial_state(KktSystem(layout, start, sign), multipliers)
    feasible = before = search
    while search.steps < most_steps and not budget.exhausted:
        iteration = _Iteration(search, accuracy, budget, is_local)
        if (after := iteration.run()) is None or after.is_converged:
            return after or feasible
        search, before = after.relinearised(), search
        if search.system.gaps.min() >= min(feasible.system.gaps.min(), -Tolerances.feasibility):
            feasible = search
            if not (iteration.is_full or has_moved(before.end, search.end, Tolerances.activity)):
                break  # Nothing is left that the active sides would let us see.
    if search.steps < _MAX_SQP_STEPS or search.system.gaps.min() < -Tolerances.feasibility:
        return feasible
    # An infimum such as that of 1 / x is approached by full steps that gain ever less.
    last, total = (abs(one.objective - search.end.objective) for one in (before.end, start))
    return search._replace(is_converged=iteration.is_full and last <= Tolerances.gain * total)


def has_moved(start: Evaluation, end: Evaluation, share: float) -> bool:
    """Return whether a variable has moved by more than this share of its size."""
    return bool((abs(end.point - start.point) > share * start.scale.variables).any())


def initial_state(system: KktSystem, guess: Floats | None = None) -> SqpState:
    """Estimate the multipliers and the active sides, without taking a step."""
    multipliers = np.zeros(len(system.sizes))
    if guess is not None:
        multipliers = system.scaled(np.append(np.zeros(system.width), guess))
        multipliers += system.residual(multipliers)
    elif (fit := system.estimate_multipliers()) is not None:
        multipliers = fit[0]
    sides = active_set.guess_active_sides(system, multipliers)
    return SqpState(system.evaluation, system, multipliers * (sides != 0), sides, 0)


class _Iteration:
    def __init__(self, search: SqpState, accuracy: float, budget: Budget, is_local: bool) -> None:
        self._search, self._system, self._budget = search, search.system, budget
        self._accuracy, self._stays_near, self.is_full = accuracy, is_local, False

    def run(self) -> SqpState | None:
        """Return the state after one more step, or None if no step can be taken."""
        search, system, model = self._search, self._system, None
        if system.layout.has_curvature:
            system.use_curvature(search.scaled_duals)
            model = active_set.minimise_model(
                system, search.scaled_duals, search.sides, self._budget
            )
        if model is not None and model.is_minimum and (after := self._full_step(model)):
            self.is_full = True
            return after
        if self._stays_near:
            return None
        if model is not None and (end := LineSearch(system, *model[1:3]).along(model.step)):
            return SqpState(end, system, model.multipliers, model.sides, search.steps + 1)
        # The quadratic model has failed, but first derivatives may still show a way down.
        if (fit := system.estimate_multipliers()) is None:
            return None
        multipliers, step = fit
        end = LineSearch(system, multipliers, -1 * system.is_equation).along(step)
        return None if end is None else search._replace(end=end, steps=search.steps + 1)

    def _full_step(self, model: active_set.QuadraticStep) -> SqpState | None:
        """Take the full step if it is negligible, or if simplified Newton steps then contract."""
        system, length = self._system, abs(model.step).max()
        line = LineSearch(system, model.multipliers, model.sides)
        end = system.evaluation.at(system.point_after(model.step, model.sides))
        after = SqpState(end, system, model.multipliers, model.sides, self._search.steps + 1)
        is_tiny = length <= max(self._accuracy / 10, Tolerances.rounding)
        if is_tiny or line.is_lost_in_rounding(model.step):
            is_sound = is_defined(end, system) and line.is_no_worse(end)
            return self._check_minimum(after if is_sound else after._replace(end=system.evaluation))
        if model.damping > MIN_DAMPING or not is_defined(end, system):
            return None
        corrected, lengths = self._corrected(after, model.step)
        if len(lengths) == 1 or not (self._stays_near or line.is_no_worse(corrected.end)):
            return None
        is_last = length <= Tolerances.activity and lengths[-1] <= self._accuracy / 100
        return self._check_minimum(corrected) if is_last else corrected

    def _corrected(self, search: SqpState, step: Floats) -> tuple[SqpState, list[float]]:
        """Take simplified Newton steps while they contract. Also return all steps' lengths."""
        system, sides, lengths = self._system, search.sides, [float(abs(step).max())]
        for _ in range(_MAX_SIMPLIFIED_STEPS):
            targets = active_set.closing_changes(system.gaps_at(search.end), sides)
            correction, multipliers = active_set.solve_kkt(
                system, search.scaled_duals, targets, search.end
            )
            if not (length := float(abs(correction).max())) <= _MAX_SQP_CONTRACTION * lengths[-1]:
                break
            end = system.evaluation.at(system.point_after(step := step + correction, sides))
            if not is_defined(end, system):
                break
            search = search._replace(end=end, scaled_duals=multipliers)
            lengths.append(length)
            if length <= self._accuracy or length > _FAST_CONTRACTION * lengths[-2]:
                break
        return search, lengths

    def _check_minimum(self, search: SqpState) -> SqpState:
        """Declare convergence at a stationary point, unless a tangent leads further down."""
        system, before = self._system, self._search
        change = abs(search.scaled_duals - before.scaled_duals)[system.is_row].max(initial=0)
        has_changed = change > Tolerances.activity * abs(search.scaled_duals).max(initial=1)
        if has_changed and before.steps == 0 and len(system.hessian):
            return search  # The Hessian had the wrong multipliers, so its inertia says nothing.
        sides, tangent, is_strict = least_curved_tangent(
            system, search.scaled_duals, search.sides, self._budget
        )
        # Slow convergence betrays a curvature that vanishes, as at the inflection of x**3.
        if (not is_strict or search.steps > _SLOW_CONVERGENCE_STEPS) and not self._stays_near:
            lower = LineSearch(system, search.scaled_duals, sides).along_both_signs(tangent)
            if lower is not None:
                return search._replace(end=lower, sides=sides)
        return search._replace(is_converged=True, is_strict=is_strict)


_MAX_PROBED_SIDES = 100  # With more, a solver's run is the quicker test.
_LANCZOS_STEPS = 20  # The damping is near the lowest curvature, so few are needed.


def least_curved_tangent(
    system: KktSystem, multipliers: Floats, sides: Indices, budget: Budget
) -> tuple[Indices, Floats, bool]:
    """Return the strongly active sides, their least curved tangent, and whether it curves up.

    The system must have the factors of `sides`, and is left with those of the returned sides.
    """
    strong = active_set.strongly_active_sides(system, multipliers, sides)
    if not np.array_equal(strong, sides):
        active_set.convexify(system, strong, MIN_DAMPING, budget)
    damping = system.damping
    # In these units each variable's own curvature is at most 1.
    units = np.sqrt(system.column_sizes(strong != 0)) * ~system.is_row
    basis, images, vector = np.zeros((0, len(units))), [], pseudorandom(len(units)) * ~system.is_row
    for _ in range(min(system.width, 2 if damping == MIN_DAMPING else _LANCZOS_STEPS)):
        length = np.linalg.norm(vector)
        for _ in range(2):  # Once leaves the rounding errors of what it removes.
            vector = vector - (basis @ vector) @ basis
        if not np.linalg.norm(vector) > Tolerances.rounding * length:
            break
        basis = np.vstack([basis, vector / np.linalg.norm(vector)])
        images.append(vector := units * system.solve(-units * basis[-1], 0 * units)[0])
    if not np.isfinite(images).all():
        return strong, pseudorandom(len(units)) * ~system.is_row, False
    eigenvalues, eigenvectors = np.linalg.eigh(basis @ np.transpose(images))
    is_strict = bool(damping == MIN_DAMPING and eigenvalues[-1] * Tolerances.singularity < 1)
    return strong, (eigenvectors[:, -1] @ images) / np.where(system.is_row, 1, units), is_strict


def may_be_trapped(system: KktSystem, multipliers: Floats, sides: Indices) -> bool:
    """Return whether a lower point may lie off this minimum's active sides, beyond a hump.

    Within the variables' sizes the quadratic model decides. Further off, the model is probed.
    """
    is_limit, spans = (sides != 0) & ~system.is_equation, system.gaps.sum(axis=0)

    def is_convex_within(distances: Floats) -> bool:
        # Over a distance L, a multiplier m outweighs a curvature of -2 m / L.
        penalties = np.where(is_limit, 2 * abs(multipliers) / distances, 0)
        return system.factorize(sides * system.is_equation, MIN_DAMPING, penalties) == 0

    if not is_limit.any() or is_convex_within(spans):
        return False
    if not is_convex_within(np.minimum(spans, 1)) or is_limit.sum() > _MAX_PROBED_SIDES:
        return True
    system.factorize(sides, MIN_DAMPING)
    for place in np.flatnonzero(is_limit):
        is_released = np.arange(len(sides)) == place
        step, change = system.solve(0 * multipliers, -1.0 * sides * is_released)
        decay = sides[place] * change[place]  # of the multiplier, for each unit of distance
        if decay > 0:
            line = LineSearch(system, multipliers, sides * ~is_released)
            if line.has_lower_beyond(step * 2 * abs(multipliers[place]) / decay):
                return True
    return False
