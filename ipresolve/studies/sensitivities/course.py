"""Judge the point, polish it, and differentiate the conditions that hold it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from ipresolve.nlp.kinks import kinks_at, nodes_above
from ipresolve.nlp.symbolic import SIDES, Symbolic
from ipresolve.nlp.values import values_at
from ipresolve.problem.graph import Floats, Indices, Mask, as_indices, held_by
from ipresolve.problem.names import Names
from ipresolve.solving.cautions.rank import Rank
from ipresolve.solving.judge.curvature import Tangents
from ipresolve.solving.judge.verdict import Judge, Tolerance
from ipresolve.solving.outcome import checked
from ipresolve.studies.sensitivities.conditions import Conditions
from ipresolve.studies.sensitivities.doubts import Cause, Doubts
from ipresolve.studies.sensitivities.local import Local, feels
from ipresolve.studies.sensitivities.polish import Unsettled
from ipresolve.studies.sensitivities.stationarity import finite_part, sizes_at
from ipresolve.studies.sensitivities.switches import Switches
from ipresolve.studies.sensitivities.words import Words
from ipresolve.studies.sensitivities.zeros import settled

_NOTABLE, _NEAR = 1e-2, 1e-6  # relative: a move in polishing, and the distance to a kink
_NO_SOLUTION = "the values in the model are no solution"


@dataclass
class Findings:
    derivatives: Floats  # by output and input, and NaN where there is none
    values: Floats  # of the outputs
    notes: list[str]
    is_qualified: bool  # whether a note bears on one of the numbers
    _local: Local
    _switches: Switches
    _words: Words
    _tangent: Indices  # conditions that are dependent only at this point

    @property
    def is_unknown(self) -> Mask:
        return self._local.conditions.is_unknown

    def inverse_hessian(self, variables: Indices) -> Floats:
        """Raises ValueError where there is none."""
        local, switches, words = self._local, self._switches, self._words
        if not local.conditions.has_goal:
            raise ValueError("there is no reduced Hessian, as no objective has a choice to make")
        units = scipy.sparse.identity(len(local.blur), format="csr")[variables]
        readers = local.readers(scipy.sparse.csr_array(units))
        is_open = feels(readers, local.open) | ~np.isin(variables, local.equations.unknowns)
        if is_open.any():
            what = f"the objective doesn't determine {words.variables(variables[is_open])}"
            raise ValueError(f"the reduced Hessian is singular: {what}; fix a variable")
        is_near = ~switches.is_equation
        if len(self._tangent) or feels(readers, switches.response(is_near)[0]).any():
            where = words.conditions(as_indices(self._tangent, switches.blamed(is_near)))
            raise ValueError(f"the reduced Hessian is one-sided, because of {where}")
        found = local.between(readers, readers)
        return (found + found.T) / 2


def differentiate(
    symbolic: Symbolic,
    inputs: Indices,
    outputs: Sequence[tuple[str, int]],
    names: Names,
    sign: float,
    tolerance: float,
) -> Findings:
    """At the start of the problem. Raises ValueError if that is no solution.

    The outputs are names and nodes, and the objective is minimised by `sign`.
    """
    judge, given = Judge(checked(symbolic.raw, names)), symbolic.raw.variables["start"]
    # A solver never sees the others, so they may lack a value.
    is_unused = ~held_by(judge.original.graph, judge.derivatives().roots)[: len(given)]
    bounds = (judge.original.variables[side] for side in SIDES)
    is_unused &= ~judge.original.variables["fixed"]
    start = np.where(is_unused, np.clip(np.nan_to_num(given), *bounds), given)
    _require_feasible(judge, start, names, tolerance)
    with np.errstate(all="ignore"):
        has_goal = len(judge.original.objectives) and Rank(judge.reading(start), sign).has_goal
        nodes = as_indices([node for _, node in outputs])
        conditions = Conditions(symbolic, inputs, nodes, judge, sign * has_goal)
        words = Words(conditions, names, [name for name, _ in outputs])
        try:
            local = settled(conditions, start)
        except Unsettled as failure:
            raise ValueError(_why_unsettled(conditions, start, failure, words)) from None
        _require_feasible(judge, local.state.point, names, tolerance)
        if has_goal:
            _require_a_minimum(local, sign, words)
        return _findings(local, words, start)


def _require_feasible(judge: Judge, point: Floats, names: Names, tolerance: float) -> None:
    wanted = max(1e-7, tolerance)
    # Polishing is left to us, since an objective has a say in it.
    verdict = judge.verdict(point, Tolerance(wanted, 10 * wanted, np.inf))
    if verdict.holds:
        return
    what, amount = verdict.violation.in_words(judge.original, names), verdict.violation.amount
    why = f"they violate {what} by {amount:.3g} of its size"
    if amount == np.inf:
        why = f"{what} can't be evaluated, as a value is missing or out of its domain"
    elif amount <= 10 * wanted:
        why = "the objective is undefined"
    raise ValueError(f"{_NO_SOLUTION}: {why}; solve it first")


def _why_unsettled(conditions: Conditions, start: Floats, failure: Unsettled, words: Words) -> str:
    problem, roots = conditions.problem, conditions.derivatives.roots
    move = words.of_move(failure.variable, start[failure.variable], failure.towards)
    blur = _NEAR * sizes_at(conditions, start, _NEAR) * conditions.is_unknown
    kinks = kinks_at(problem, values_at(problem, start), blur)
    nodes = kinks.nodes[abs(kinks.slopes) @ blur > 0]
    holders = np.flatnonzero(nodes_above(problem.graph, nodes)[roots])
    if len(holders):
        where = f"a kink or a jump in {words.conditions(holders)}"
        return f"the values lie on {where}, so they have no derivatives, and may be no solution"
    if conditions.has_goal:
        why = f"they are feasible, but not optimal, and Newton's method moves {move}"
    else:
        why = f"their residuals are small, but Newton's method doesn't settle, and moves {move}"
    return f"{_NO_SOLUTION}: {why}; solve it first, or to a tighter tolerance"


def _require_a_minimum(local: Local, sign: float, words: Words) -> None:
    own, point = local.equations, local.state.point
    if (tangent := local.descent()) is not None:
        variables = local.members(tangent)[0]
    elif (lower := Tangents(local.conditions.judge.reading(point), sign).descent()) is not None:
        variables = as_indices([np.argmax(abs(lower - point) / own.sizes)])
    else:
        return
    why = f"the objective is stationary, but improves along {words.variables(variables)}"
    if len(local.touching):
        why += f", unless {words.conditions(local.touching)}, only just active, should prevent that"
    raise ValueError(f"{_NO_SOLUTION}: {why}; solve it from another start")


def _findings(local: Local, words: Words, given: Floats) -> Findings:
    conditions, own = local.conditions, local.equations
    slopes = conditions.of_outputs.jacobian(own.values)
    switches = Switches(local, slopes)
    rows = scipy.sparse.csr_array(scipy.sparse.vstack([finite_part(slopes), switches.slopes]))
    table = rows[:, conditions.inputs].toarray() - local.between(local.readers(rows), local.pushes)
    derivatives, rates = np.split(table, [slopes.shape[0]])
    doubts = Doubts(local, switches, slopes).found(rates)
    for doubt in doubts:
        derivatives[np.ix_(doubt.outputs, doubt.inputs)] = np.nan
    notes = [*map(words.of_doubt, doubts), *(moved := _of_polish(local, given, words))]
    variables = conditions.problem.variables
    is_whole = ~variables["fixed"] & ~conditions.is_unknown
    if is_whole.any():
        notes.append(
            f"Integers are held at their values: {words.variables(np.flatnonzero(is_whole))}."
        )
    is_qualified = bool(moved) or any(
        own.outputs.any() or own.cause in (Cause.RISES, Cause.FALLS) for own in doubts
    )
    tangent = as_indices([], *(own.conditions for own in doubts if own.cause == Cause.TANGENT))
    values = own.values[conditions.outputs]
    # Nothing is relative to what rounding leaves of a zero.
    values[abs(values) <= abs(finite_part(slopes)) @ local.blur] = 0
    return Findings(derivatives + 0.0, values, notes, is_qualified, local, switches, words, tangent)


def _of_polish(local: Local, given: Floats, words: Words) -> list[str]:
    point = local.state.point
    sizes = np.maximum(local.equations.sizes, abs(given))
    is_zero = abs(point) <= local.blur  # A solver leaves a little of each.
    shares = np.nan_to_num(abs(point - given) / sizes) * ~is_zero
    if shares.max(initial=0) <= _NOTABLE:
        return []
    move = words.of_move(worst := int(shares.argmax()), given[worst], point[worst])
    return [f"The values are inexact. These are the derivatives after moving {move}."]
