"""Judge the point, polish it, and differentiate the conditions that hold it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from ipresolve.nlp.symbolic import SIDES, Symbolic
from ipresolve.numerics.active_system import finite_part
from ipresolve.problem.graph import Floats, Indices, Mask, as_indices, held_by
from ipresolve.problem.names import Names
from ipresolve.solving.judge.verdict import judge_of_values
from ipresolve.solving.outcome import checked
from ipresolve.studies.sensitivities.conditions import Conditions
from ipresolve.studies.sensitivities.differentiability import Cause, Doubts
from ipresolve.studies.sensitivities.exact import exact_solution
from ipresolve.studies.sensitivities.local import Local, feels, linearised_at
from ipresolve.studies.sensitivities.messages import Messages
from ipresolve.studies.sensitivities.switches import Switches


@dataclass
class SensitivityFindings:
    derivatives: Floats  # by output and input, and NaN where there is none
    values: Floats  # of the outputs
    notes: list[str]
    is_qualified: bool  # whether a note bears on one of the numbers
    _local: Local
    _switches: Switches
    _words: Messages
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
        is_open = feels(readers, local.open) | ~np.isin(variables, local.unknowns)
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
) -> SensitivityFindings:
    """At the start of the problem. Raises ValueError if that is no solution.

    The outputs are names and nodes, and the objective is minimised by `sign`.
    """
    original, given = checked(symbolic.raw, names), symbolic.raw.variables["start"]
    judge = judge_of_values(original)
    # A solver never sees the others, so they may lack a value.
    is_unused = ~held_by(original.graph, judge.derivatives().roots)[: len(given)]
    bounds = (original.variables[side] for side in SIDES)
    is_unused &= ~original.variables["fixed"]
    start = np.where(is_unused, np.clip(np.nan_to_num(given), *bounds), given)
    with np.errstate(all="ignore"):
        evaluation, forces, notes = exact_solution(judge, start, sign, tolerance, names)
        nodes = as_indices([node for _, node in outputs])
        conditions = Conditions(symbolic, inputs, nodes, 0 if forces is None else sign)
        multipliers = conditions.multipliers(forces)
        local = linearised_at(conditions, evaluation.point, multipliers, evaluation.scale)
        return _findings(local, Messages(conditions, names, [name for name, _ in outputs]), notes)


def _findings(local: Local, words: Messages, moved: list[str]) -> SensitivityFindings:
    """`moved` has the note on the polishing, if that needs one."""
    conditions = local.conditions
    slopes = conditions.of_outputs.jacobian(local.evaluation.values)
    switches = Switches(local, slopes)
    rows = scipy.sparse.csr_array(scipy.sparse.vstack([finite_part(slopes), switches.slopes]))
    table = rows[:, conditions.inputs].toarray() - local.between(local.readers(rows), local.pushes)
    derivatives, rates = np.split(table, [slopes.shape[0]])
    doubts = Doubts(local, switches, slopes).found(rates)
    for doubt in doubts:
        derivatives[np.ix_(doubt.outputs, doubt.inputs)] = np.nan
    notes = [*map(words.of_doubt, doubts), *moved]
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
    values = local.evaluation.values[conditions.outputs]
    # Nothing is relative to what rounding leaves of a zero.
    values[abs(values) <= abs(finite_part(slopes)) @ local.blur] = 0
    return SensitivityFindings(
        derivatives + 0.0, values, notes, is_qualified, local, switches, words, tangent
    )
