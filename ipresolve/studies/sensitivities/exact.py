"""From the values in a model to the exact solution beside them, by the judge of every solve."""

from typing import NamedTuple

import numpy as np

from ipresolve.explain.phrases import number
from ipresolve.nlp.evaluation import Evaluation
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.numerics.active_set import shift_to_equations, strongly_active_sides
from ipresolve.numerics.kkt import KktLayout, KktSystem
from ipresolve.numerics.sqp import initial_state
from ipresolve.problem.graph import Floats, Mask
from ipresolve.problem.names import Names
from ipresolve.solving.judge.optimality import Freedom, is_clearly_lower, multipliers_of
from ipresolve.solving.judge.verdict import Judge, Verdict

_NO_SOLUTION = "the values in the model are no solution"


class ExactSolution(NamedTuple):
    evaluation: Evaluation
    multipliers: Floats | None  # of the rows, then the bounds; None if no objective has a choice
    notes: list[str]


def exact_solution(
    judge: Judge, point: Floats, sign: float, tolerance: float, names: Names
) -> ExactSolution:
    """Polish the point. Raises ValueError if it is clearly no solution, as `check` would say."""
    usual = Tolerances.of_solver(tolerance)
    given = judge.unpolished(point, usual)
    strict = Tolerances(usual.feasibility, usual.refusal, Tolerances.rounding)
    verdict = judge.improved(given, strict, sign)
    start, end = given.evaluation, verdict.search.end if verdict.search else verdict.evaluation
    if not verdict.holds:
        raise ValueError(_why_infeasible(given, names))
    target = end.point if verdict.better_start is None else verdict.better_start
    moved = verdict.uncertain_variables(start.point)
    is_moved, move = np.zeros(len(target), bool), ""
    is_moved[moved] = True
    for worst in moved[:1].tolist():
        name, units, _ = names.variable(worst)
        move = f"{name} from {number(start.point[worst])} to {number(target[worst], units)}"
    is_excused = verdict.is_optimal and (
        _was_kept_off_a_bound(start, end, is_moved) or _was_kept_off_zero(start, end, is_moved)
    )
    if not (given.holds or is_excused):
        raise ValueError(_why_infeasible(given, names))
    has_choice = Freedom(end).objective_has_choice
    is_lower = has_choice and is_clearly_lower(start.at(target), start, sign, Tolerances.gain)
    if is_moved.any() and is_lower and not is_excused:
        why = f"they are feasible, but not optimal, and a descent moves {move}"
        raise ValueError(f"{_NO_SOLUTION}: {why}; solve it first")
    has_moved = is_moved.any() and verdict.better_start is None
    notes = [f"The values are inexact. These are the derivatives after moving {move}."]
    multipliers = _multipliers(verdict, sign) if has_choice else None
    return ExactSolution(end, multipliers, notes if has_moved else [])


def _was_kept_off_a_bound(start: Evaluation, end: Evaluation, is_moved: Mask) -> bool:
    """Detect a barrier's effect: all that moves shrinks, and one variable halves its gap."""
    before, after = (abs(one.point - one.bounds).min(axis=0) for one in (start, end))
    is_shrinking = abs(end.point) < abs(start.point)
    return bool(is_shrinking[is_moved].all() and (after < before / 2)[is_moved].any())


def _was_kept_off_zero(start: Evaluation, end: Evaluation, is_moved: Mask) -> bool:
    """Detect the barrier of an inequality without a constant, where nothing gives a scale."""
    rows, share = start.problem.rows, Tolerances.activity
    is_inequality = rows["lower"] != rows["upper"]
    has_zero_side = is_inequality & ((rows["lower"] == 0) | (rows["upper"] == 0))
    has_closed = has_zero_side & (abs(end.bodies) < share * abs(start.bodies))
    has_vanished = abs(end.point) < share * abs(start.point)
    return bool(has_closed.any() and is_moved.any() and has_vanished[is_moved].all())


def _multipliers(verdict: Verdict, sign: float) -> Floats:
    """Return the multipliers of the rows and bounds. Those of weakly active sides are zero."""
    if (search := verdict.search) is None:
        evaluation = verdict.evaluation
        layout = KktLayout(evaluation.derivatives, evaluation.is_free)
        search = initial_state(KktSystem(layout, evaluation, sign))
    search = search.relinearised()
    duals = shift_to_equations(search.system, search.scaled_duals, search.sides)
    is_pressed = strongly_active_sides(search.system, duals, search.sides) != 0
    found = multipliers_of(search._replace(scaled_duals=duals * is_pressed))
    return sign * np.append(found.rows, found.lower + found.upper)


def _why_infeasible(verdict: Verdict, names: Names) -> str:
    violation, evaluation = verdict.violation, verdict.evaluation
    what = violation.in_words(evaluation.problem, names)
    why = f"they violate {what} by {violation.amount:.3g} of its size"
    if violation.amount == np.inf:
        why = f"{what} can't be evaluated, as a value is missing or out of its domain"
    elif np.isnan(evaluation.objective):
        why = "the objective is undefined"
    return f"{_NO_SOLUTION}: {why}; solve it first"
