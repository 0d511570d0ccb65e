"""Judge the point, polish it, and differentiate the conditions that hold it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from ipresolve.nlp.symbolic import SIDES, Symbolic
from ipresolve.numerics.active_system import finite_part
from ipresolve.problem.graph import Floats, Indices, Mask, as_indices, nodes_under
from ipresolve.problem.names import Names
from ipresolve.solving.judge.verdict import judge_of_values
from ipresolve.solving.presolved import checked
from ipresolve.studies.sensitivities.conditions import Conditions
from ipresolve.studies.sensitivities.differentiability import Cause, Differentiability, Messages
from ipresolve.studies.sensitivities.exact import exact_solution
from ipresolve.studies.sensitivities.local import LocalKkt, linearised_at, responds_to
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
    is_qualified = bool(move_notes) or any(
        one.outputs.any() or one.cause in (Cause.RISES, Cause.FALLS) for one in found
    )
    tangent = as_indices([], *(one.conditions for one in found if one.cause == Cause.TANGENT))
    values = local.evaluation.values[conditions.outputs]
    # Nothing is relative to what rounding leaves of a zero.
    values[abs(values) <= abs(finite_part(jacobian)) @ local.resolution] = 0
    return SensitivityFindings(
        derivatives + 0.0, values, notes, is_qualified, local, switches, messages, tangent
    )
