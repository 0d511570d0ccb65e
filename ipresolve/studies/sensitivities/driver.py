"""From the values in a model to the exact solution beside them, and the derivatives there."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from ipresolve.explain.phrases import number
from ipresolve.nlp.evaluation import Evaluation
from ipresolve.nlp.symbolic import SIDES, Symbolic
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.numerics.active_set import shift_to_equations, strongly_active_sides
from ipresolve.numerics.active_system import finite_part
from ipresolve.numerics.kkt import KktLayout, KktSystem
from ipresolve.numerics.sqp import initial_state
from ipresolve.problem.graph import Floats, Indices, Mask, as_indices, nodes_under
from ipresolve.problem.names import Names
from ipresolve.solving.judge.optimality import Freedom, is_clearly_lower, multipliers_of
from ipresolve.solving.judge.verdict import Judge, Verdict, judge_of_values
from ipresolve.solving.presolved import checked
from ipresolve.studies.sensitivities.differentiability import Cause, Differentiability, Messages
from ipresolve.studies.sensitivities.local import Conditions, LocalKkt, linearised_at, responds_to
from ipresolve.studies.sensitivities.switches import Switches


@dataclass
class SensitivityFindings:
    derivatives: Floats  # by output and input, and NaN where there is none
    values: Floats  # of the outputs
    notes: list[str]
    is_qualified: bool  # whether a note bears on one of the numbers
    _local: LocalKkt
    _switches: Switches
    _messages: Messages
    _tangent: Indices  # conditions that are dependent only at this point

    @property
    def is_unknown(self) -> Mask:
        return self._local.conditions.is_unknown

    def inverse_hessian(self, variables: Indices) -> Floats:
        """Return the inverse of the reduced Hessian. Raises ValueError if there is none."""
        local, switches, messages = self._local, self._switches, self._messages
        if not local.conditions.has_objective:
            raise ValueError("there is no reduced Hessian, as no objective has a choice to make")
        units = scipy.sparse.identity(len(local.resolution), format="csr")[variables]
        gradients = local.gradients(scipy.sparse.csr_array(units))
        is_open = responds_to(gradients, local.open) | ~np.isin(variables, local.unknowns)
        if is_open.any():
            what = f"the objective doesn't determine {messages.variables(variables[is_open])}"
            raise ValueError(f"the reduced Hessian is singular: {what}; fix a variable")
        is_near = ~switches.is_equation
        if len(self._tangent) or responds_to(gradients, switches.response(is_near)[0]).any():
            where = messages.conditions(as_indices(self._tangent, switches.blamed(is_near)))
            raise ValueError(f"the reduced Hessian is one-sided, because of {where}")
        found = local.inverse_between(gradients, gradients)
        return (found + found.T) / 2


def differentiate(
    symbolic: Symbolic,
    inputs: Indices,
    outputs: Sequence[tuple[str, int]],
    names: Names,
    sign: float,
    tolerance: float,
) -> SensitivityFindings:
    """Differentiate at the problem's start. Raises ValueError if that is no solution.

    The outputs are names and nodes, and the objective is minimised by `sign`.
    """
    original, given = checked(symbolic.raw, names), symbolic.raw.variables["start"]
    judge = judge_of_values(original)
    # A solver never sees the others, so they may lack a value.
    is_unused = ~nodes_under(original.graph, judge.derivatives().roots)[: len(given)]
    bounds = (original.variables[side] for side in SIDES)
    is_unused &= ~original.variables["fixed"]
    start = np.where(is_unused, np.clip(np.nan_to_num(given), *bounds), given)
    with np.errstate(all="ignore"):
        evaluation, duals, notes = exact_solution(judge, start, sign, tolerance, names)
        nodes = as_indices([node for _, node in outputs])
        conditions = Conditions(symbolic, inputs, nodes, 0 if duals is None else sign)
        multipliers = conditions.multipliers(duals)
        local = linearised_at(conditions, evaluation.point, multipliers, evaluation.scale)
        return _findings(local, Messages(conditions, names, [name for name, _ in outputs]), notes)


def _findings(local: LocalKkt, messages: Messages, move_notes: list[str]) -> SensitivityFindings:
    """`move_notes` has the note on the polishing, if that needs one."""
    conditions = local.conditions
    jacobian = conditions.of_outputs.jacobian(local.evaluation.values)
    switches = Switches(local, jacobian)
    rows = scipy.sparse.csr_array(scipy.sparse.vstack([finite_part(jacobian), switches.jacobian]))
    direct = rows[:, conditions.inputs].toarray()
    table = direct - local.inverse_between(local.gradients(rows), local.input_effects)
    derivatives, rates = np.split(table, [jacobian.shape[0]])
    found = Differentiability(local, switches, jacobian).found(rates)
    for one in found:
        derivatives[np.ix_(one.outputs, one.inputs)] = np.nan
    notes = [*map(messages.of_irregularity, found), *move_notes]
    variables = conditions.problem.variables
    is_whole = ~variables["fixed"] & ~conditions.is_unknown
    if is_whole.any():
        integers = messages.variables(np.flatnonzero(is_whole))
        notes.append(f"Integers are held at their values: {integers}.")
    matters = any(one.outputs.any() or one.cause in (Cause.RISES, Cause.FALLS) for one in found)
    is_qualified = bool(move_notes) or matters
    tangent = as_indices([], *(one.conditions for one in found if one.cause == Cause.TANGENT))
    values = local.evaluation.values[conditions.outputs]
    # Nothing is relative to what rounding leaves of a zero.
    values[abs(values) <= abs(finite_part(jacobian)) @ local.resolution] = 0
    return SensitivityFindings(
        derivatives + 0.0, values, notes, is_qualified, local, switches, messages, tangent
    )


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
