"""Why a derivative is missing or one-sided, in the user's names."""

from collections.abc import Callable, Sequence

import numpy as np

from ipresolve.explain.phrases import listing, number
from ipresolve.nlp.symbolic import SIDES
from ipresolve.problem.graph import Indices
from ipresolve.problem.names import Names
from ipresolve.studies.sensitivities.conditions import Conditions
from ipresolve.studies.sensitivities.differentiability import Cause, Irregularity

_FEW = 5
_REASONS = {
    Cause.UNDEFINED: "A value is undefined, and has no derivatives.",
    Cause.OPEN: "The solution doesn't determine {variables} to first order, as {why}.",
    Cause.CLASH: "A change in {inputs} sets the active constraints against each other: {rows}.",
    Cause.TANGENT: "These constraints are tangent to each other at the solution: {rows}.",
    Cause.RISES: "The derivatives by {inputs} are one-sided: {rows} would be violated by a fall.",
    Cause.FALLS: "The derivatives by {inputs} are one-sided: {rows} would be violated by a rise.",
    Cause.WEAK: "The derivatives by {inputs} are one-sided: the active set changes at {rows}.",
    Cause.KINK: "The derivatives by {inputs} are one-sided: there is a kink or a jump in {rows}.",
}


class Messages:
    def __init__(self, conditions: Conditions, names: Names, outputs: Sequence[str]) -> None:
        self._conditions, self._names, self._outputs = conditions, names, outputs

    def of_doubt(self, doubt: Irregularity) -> str:
        inputs = self.variables(self._conditions.inputs[doubt.inputs])
        outputs = _listed(np.flatnonzero(doubt.outputs), self._outputs.__getitem__)
        reason = _REASONS[doubt.cause].format(
            inputs=inputs,
            rows=self.conditions(doubt.conditions) or outputs or "an output",
            variables=self.variables(doubt.variables),
            why=self.why_open(),
        )
        if not (outputs and inputs):
            return reason
        return f"{reason} The derivatives of {outputs} by {inputs} are NaN."

    def why_open(self) -> str:
        if self._conditions.has_goal:
            return "the objective is flat or the active constraints are singular"
        return "the equations leave a choice or are singular"

    def variables(self, chosen: Indices) -> str:
        return _listed(chosen, lambda index: self._names.variable(index).name)

    def conditions(self, chosen: Indices) -> str:
        return _listed(chosen, self._condition)

    def _condition(self, index: int) -> str:
        own = self._conditions
        if index == len(own.gaps):
            return f"the objective {self._names.objective(0).name}"
        if (holder := int(own.holders[index])) < own.row_count:
            return f"constraint {self._names.row(holder).name}"
        which = "bounds" if own.is_equation[index] else f"{SIDES[own.sides[index]]} bound"
        return f"the {which} of {self._names.variable(holder - own.row_count).name}"


def move_in_words(names: Names, variable: int, old: float, new: float) -> str:
    name, units, _ = names.variable(variable)
    return f"{name} from {number(old)} to {number(new, units)}"


def _listed(chosen: Indices, name_of: Callable[[int], str]) -> str:
    """Only those that are shown are named, since naming takes long."""
    shown = chosen if len(chosen) <= _FEW + 1 else chosen[:_FEW]
    rest = [f"{len(chosen) - _FEW:,} more"] * (len(shown) < len(chosen))
    return listing([*map(name_of, shown.tolist()), *rest], _FEW)
