"""The verdict on a point: whether it is feasible, accurate and optimal, each in the one scale."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ipresolve.nlp.derivatives import Derivatives
from ipresolve.nlp.evaluation import Evaluation, roots_of
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.numerics.dense import MAX_NEWTON_STEPS
from ipresolve.numerics.equations import Subsystem
from ipresolve.numerics.newton import RootResult, newton
from ipresolve.numerics.rank import LeastNorm, least_norm
from ipresolve.numerics.sqp import SqpState, has_moved, run_sqp
from ipresolve.problem.graph import Floats, Indices, Records, indices
from ipresolve.problem.incidence import TooDense
from ipresolve.problem.problem import Problem
from ipresolve.runtime.arrays import copied
from ipresolve.runtime.budget import OutOfTime, with_grace
from ipresolve.solving.judge.optimality import Freedom, KktLayoutCache, is_clearly_lower
from ipresolve.solving.judge.violations import Demand, ScaledViolation, relative_violation


class Verdict(NamedTuple):
    evaluation: Evaluation  # at the point, once it is polished
    violation: ScaledViolation
    holds: bool
    is_optimal: bool = True  # unless a better point has been found beside it
    better_start: Floats | None = None  # for a solver, if the point is not optimal or not accurate
    errors: Floats | None = None  # by variable, if the point is inaccurate and stays so
    search: SqpState | None = None  # that has shown it to be stationary

    @property
    def solution(self) -> Floats | None:
        return self.evaluation.point if self.holds and self.is_optimal else None

    @property
    def is_sound(self) -> bool:
        """Whether another run of a solver would have nothing to put right."""
        return self.holds and self.better_start is None and len(self.uncertain_variables()) == 0

    def uncertain_variables(self, given: Floats | None = None) -> Indices:
        """List the variables whose leading digits are wrong here, or at the unpolished `given`."""
        if self.errors is None and given is None:
            return indices(0)
        point, scale = self.evaluation.point, self.evaluation.scale
        better, sizes = point + (0 if self.errors is None else self.errors), scale.variables
        point = point if given is None else given
        if self.errors is not None:
            # A trace that Newton's method takes towards zero is a solver's way of writing zero.
            is_falling = abs(better) < (1 - 10 * Tolerances.uncertainty) * abs(point)
            sizes = np.where(is_falling, scale.lenient_variables, sizes)
        shares = np.nan_to_num(abs(better - point) / sizes)
        count = np.count_nonzero(shares > Tolerances.uncertainty)
        return np.argsort(-shares, kind="stable")[:count]


class Judge:
    """Judges points of one prepared problem. Threads may share it."""

    def __init__(self, original: Problem, like: "Judge | None" = None) -> None:
        """`like` is an earlier judge, which saves work if only numbers have changed since."""
        self.original, self._known = original, list[Derivatives]()
        self.layouts: KktLayoutCache = like.layouts if like else KktLayoutCache()
        for derivatives in like._known[:1] if like else ():
            if twin := derivatives.moved_to(original, roots_of(original)):
                self._known.append(twin)

    def with_bounds(self, variables: Records) -> "Judge":
        twin = Judge(replace(self.original, variables=variables))
        twin._known, twin.layouts = self._known, self.layouts
        return twin

    def derivatives(self) -> Derivatives:
        """Return the derivatives of the rows, and then of the first objective."""
        if not self._known:
            self._known.append(Derivatives(self.original, roots_of(self.original)))
        return self._known[0]

    def evaluation(self, point: Floats) -> Evaluation:
        return Evaluation(self.original, point, self.derivatives)

    def violation(self, point: Floats) -> ScaledViolation:
        with np.errstate(all="ignore"):
            return relative_violation(self.evaluation(point))

    def unpolished(self, point: Floats, tolerances: Tolerances) -> Verdict:
        """Judge a point by its violations alone, with its integers rounded."""
        is_integer = self.original.variables["integer"]
        with np.errstate(all="ignore"):
            rounded = np.where(is_integer, np.rint(point) + 0.0, point)
            verdict = by_violations(self.evaluation(rounded), tolerances)
            gaps = np.nan_to_num(abs(rounded - point))
            if not gaps.any() or (verdict.holds and gaps.max() <= tolerances.refusal):
                return verdict
            given = by_violations(self.evaluation(point), tolerances)
        blamed = ScaledViolation(float(gaps.max()), Demand.INTEGRALITY, int(gaps.argmax()))
        return given._replace(violation=blamed, holds=False) if given.holds else given

    def verdict(self, point: Floats, tolerances: Tolerances) -> Verdict:
        return self.improved(self.unpolished(point, tolerances), tolerances)

    def improved(self, verdict: Verdict, tolerances: Tolerances, sign: float = 0.0) -> Verdict:
        """Polish the point, and test it as an optimum of the objective times a `sign` other than 0.

        A point that holds but can't be improved still holds.
        """
        if verdict.violation.demand.is_discrete and not verdict.holds:
            return verdict
        if verdict.violation.amount == np.inf or np.isnan(verdict.evaluation.objective):
            return verdict
        with suppress(TooDense, OutOfTime), with_grace(), np.errstate(all="ignore"):
            has_choice = sign != 0 and Freedom(verdict.evaluation).objective_has_choice
            searched = self._by_search(verdict, tolerances, sign) if has_choice else None
            return searched or _by_polishing(verdict, tolerances, sign * has_choice)
        return verdict

    def _by_search(self, verdict: Verdict, tolerances: Tolerances, sign: float) -> Verdict | None:
        """Judge by a descent. Return None if it finds neither the optimum nor a clear gain."""
        given, inside = verdict.evaluation, verdict.evaluation.inside()
        if (layout := self.layouts.for_search_from(inside)) is None:
            return None
        search = run_sqp(layout, inside, sign, tolerances.accuracy)
        after = by_violations(search.end, tolerances.without_margin())
        is_feasible = verdict.violation.amount <= tolerances.feasibility
        if search.is_converged and after.holds:
            if is_feasible and not has_moved(given, search.end, tolerances.accuracy / 10):
                return verdict._replace(search=search)
            # Where the multipliers have no bound, Newton's method may lead to a worse point.
            rise = sign * (search.end.objective - inside.objective) / inside.scale.objective
            is_worse = rise > Tolerances.uncertainty and is_feasible
            if not (is_worse and _is_within_bounds(given, tolerances)):
                return after._replace(search=search)
        share = max(Tolerances.gain, tolerances.feasibility)
        if search.steps == 0:
            return None
        if verdict.holds and not is_clearly_lower(search.end, inside, sign, share):
            return None
        end = polished(search.end, Tolerances.rounding).evaluation or search.end
        if relative_violation(end).amount > max(verdict.violation.amount, Tolerances.rounding):
            return None
        if not verdict.holds:
            return verdict._replace(better_start=end.point)
        if is_clearly_lower(end, inside, sign, share):
            errors = end.point - given.point
            return verdict._replace(is_optimal=False, better_start=end.point, errors=errors)
        return None


def judge_of_values(original: Problem) -> Judge:
    """Return a judge for values from anywhere, which as a start say nothing of their sizes."""
    variables = copied(original.variables)
    variables["start"][~variables["fixed"]] = np.nan
    return Judge(replace(original, variables=variables))


def by_violations(evaluation: Evaluation, tolerances: Tolerances) -> Verdict:
    violation = relative_violation(evaluation)
    holds = violation.amount <= tolerances.refusal and not np.isnan(evaluation.objective)
    return Verdict(evaluation, violation, holds)


def _is_within_bounds(evaluation: Evaluation, tolerances: Tolerances) -> bool:
    return not has_moved(evaluation, evaluation.inside(), tolerances.accuracy)


def _by_polishing(verdict: Verdict, tolerances: Tolerances, sign: float) -> Verdict:
    """Judge by polishing. With a `sign`, a move that changes the objective refutes an optimum."""
    given = verdict.evaluation
    end, errors = polished(given, tolerances.accuracy)
    if end is None and sign and not _is_within_bounds(given, tolerances):
        inside = given.inside()
        # The optimum leans on a bound's overstep, without which the rows can't be met.
        if (inside.violations > Tolerances.uncertainty * inside.scale.rows).any():
            errors = np.where(inside.point == given.point, 0 if errors is None else errors, np.inf)
    if end is None:
        return verdict._replace(errors=errors)
    after = by_violations(end, tolerances)
    allowed = max(verdict.violation.amount, tolerances.feasibility)
    if not after.holds or after.violation.amount > allowed:
        return verdict
    is_far = has_moved(given, end, Tolerances.uncertainty)
    is_far = is_far or is_clearly_lower(given, end, sign, Tolerances.activity)
    if sign and is_far:
        return verdict._replace(better_start=end.point, errors=end.point - given.point)
    return after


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
