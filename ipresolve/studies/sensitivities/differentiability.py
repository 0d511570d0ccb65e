"""Which derivatives don't exist, or only on one side, and what is to blame.

It errs towards withholding a number: an output counts as affected if it responds at all to the
conditions that may become active or inactive.
"""

from collections.abc import Iterator, Sequence
from enum import Enum, auto
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from ipresolve.explain.phrases import listing_by
from ipresolve.nlp.symbolic import SIDES
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.nlp.values import values_at
from ipresolve.numerics.active_system import finite_part
from ipresolve.problem.graph import Floats, Indices, Mask, as_indices, indices
from ipresolve.problem.names import Names
from ipresolve.studies.sensitivities.local import (
    NOISE_SHARE,
    Conditions,
    LocalKkt,
    Sparse,
    responds_to,
    row_maxima,
)
from ipresolve.studies.sensitivities.switches import Switches

_GRADIENT_PROBE_STEP, _ROUNDING_OF_SIZES = 1e-3, 1e-14  # relative to the sizes of the variables
_NO_INDICES = indices(0)
_MAX_NAMES = 5  # in one list of a note


class Cause(Enum):
    UNDEFINED = auto()  # an output or its gradient
    OPEN = auto()  # variables that nothing determines
    CLASH = auto()  # conditions that an input sets against each other
    TANGENT = auto()  # conditions that are dependent only at this point
    RISES = auto()  # An input can't fall.
    FALLS = auto()
    WEAK = auto()  # inequalities that become active or inactive
    KINK = auto()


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


class Irregularity(NamedTuple):
    """A reason why some derivatives are missing or one-sided."""

    cause: Cause
    outputs: Mask  # those that have no derivative by these inputs
    inputs: Mask
    conditions: Indices = _NO_INDICES  # One past the last stands for the objective.
    variables: Indices = _NO_INDICES


class Differentiability:
    """Finds the irregularities. `jacobian` is that of the outputs, in all variables."""

    def __init__(self, local: LocalKkt, switches: Switches, jacobian: Sparse) -> None:
        self._local, self._switches = local, switches
        self._gradients, conditions = local.gradients(finite_part(jacobian)), local.conditions
        self._all_inputs = np.ones(len(conditions.inputs), bool)
        self._is_solved_for = self._outputs_using(conditions.is_unknown)

    def found(self, rates: Floats) -> list[Irregularity]:
        """List the irregularities. `rates` are the derivatives of the switches by the inputs."""
        clashes = list(self._of_clashes())
        is_sound = ~np.any([~self._all_inputs, *(clash.inputs for clash in clashes)], axis=0)
        return [
            *self._of_undefined(),
            *self._of_open(),
            *clashes,
            *self._of_tangency(is_sound),
            *self._of_switches(rates * is_sound),
        ]

    def _of_undefined(self) -> Iterator[Irregularity]:
        local = self._local
        is_undefined = ~np.isfinite(local.evaluation.values[local.conditions.outputs])
        if (is_undefined := is_undefined & ~self._outputs_using(self._is_loose)).any():
            yield Irregularity(Cause.UNDEFINED, is_undefined, self._all_inputs)

    @cached_property
    def _is_loose(self) -> Mask:
        """Marks the variables that are neither in a held condition nor in the objective."""
        is_loose = self._local.conditions.is_unknown.copy()
        is_loose[self._local.unknowns] = False
        return is_loose

    def _of_open(self) -> Iterator[Irregularity]:
        local, of_outputs = self._local, self._local.conditions.of_outputs
        loose = np.unique(of_outputs.columns[self._is_loose[of_outputs.columns]])
        if len(variables := as_indices(loose, local.members(local.open)[0])):
            outputs = self._outputs_using(self._is_loose) | self._affected_outputs(local.open)
            yield Irregularity(Cause.OPEN, outputs, self._all_inputs, variables=variables)

    def _of_clashes(self) -> Iterator[Irregularity]:
        local = self._local
        if (inputs := responds_to(local.input_effects, local.dependent)).any():
            part = local.inverse.null_part(self._effect_of_move(inputs) * ~local.is_variable)
            conditions = local.members(part if part.any() else local.dependent)[1]
            yield Irregularity(Cause.CLASH, self._is_solved_for, inputs, conditions)
        if (inputs := responds_to(local.input_effects, local.open)).any():
            variables = local.members(local.open)[0]
            yield Irregularity(Cause.OPEN, self._is_solved_for, inputs, variables=variables)

    def _of_tangency(self, inputs: Mask) -> Iterator[Irregularity]:
        """Dependent conditions leave a choice of multipliers, which must not change the answer."""
        local, weights = self._local, self._switches.dependence()
        if not weights.any():
            return
        move, shares = np.zeros(len(local.evaluation.point)), self._input_move(inputs)
        cause = local.random(1) * local.is_variable - self._effect_of_move(inputs)
        step = local.inverse.solve(cause)
        move[local.unknowns] = (step[:, 0] * local.scales)[: local.width]
        move[local.conditions.inputs] = shares
        derivatives, right_side = local.conditions.derivatives, np.zeros_like(step)
        hessian = derivatives.hessian(local.evaluation.values, np.append(weights, 0))
        right_side[: local.width, 0] = (finite_part(hessian.matrix()) @ move)[local.unknowns]
        change = local.inverse.solve(right_side * local.scales[:, None]) * local.is_variable
        if abs(change).max() > np.sqrt(NOISE_SHARE) * abs(step * local.is_variable).max():
            conditions = np.argsort(-abs(weights * local.gap_scales))[: np.count_nonzero(weights)]
            outputs = self._affected_outputs(change)
            yield Irregularity(Cause.TANGENT, outputs, self._all_inputs, conditions)

    def _of_switches(self, rates: Floats) -> Iterator[Irregularity]:
        switches, local = self._switches, self._local
        direct = abs(switches.jacobian[:, local.conditions.inputs].toarray())
        indirect = np.outer(row_maxima(switches.gradients), row_maxima(local.input_effects))
        noise = NOISE_SHARE * (indirect + direct)
        # An input's whole effect may be noise, as that of a weight on a term that has vanished.
        spans = self._input_sizes
        noise += _ROUNDING_OF_SIZES * np.outer(abs(switches.jacobian) @ local.sizes, 1 / spans)
        # A trace that is beyond its bound already may move within the tolerance.
        noise += Tolerances.feasibility * np.outer(switches.is_overstepped, 1 / spans)
        signs = np.sign(rates) * (abs(rates) > noise)
        signs[switches.is_unsteady] = 1
        if len(signs) == 0:
            return
        patterns, groups = np.unique(signs.T, axis=0, return_inverse=True)
        for group, pattern in enumerate(patterns):
            if pattern.any():
                yield from self._of_moved(pattern, groups.ravel() == group)

    def _of_moved(self, signs: Floats, inputs: Mask) -> Iterator[Irregularity]:
        """Judge inputs that move the same switches, each in the direction of its sign."""
        switches, is_moved = self._switches, signs != 0
        if (is_broken := is_moved & switches.is_equation).any():
            yield Irregularity(Cause.CLASH, self._is_solved_for, inputs, switches.blamed(is_broken))
            return
        if (is_kink := is_moved & switches.is_kink).any():
            response, outputs = switches.response(is_kink)
            outputs = outputs | self._affected_outputs(response)
            yield Irregularity(Cause.KINK, outputs, inputs, switches.blamed(is_kink))
        if not (is_limit := is_moved & ~switches.is_kink).any():
            return
        response, outputs = switches.response(is_limit)
        outputs = outputs | self._affected_outputs(response)
        blamed, directions = switches.blamed(is_limit), signs[is_limit]
        if response.any() or responds_to(switches.gradients, self._local.open)[is_limit].any():
            yield Irregularity(Cause.WEAK, outputs, inputs, blamed)
        elif directions.min() < directions.max():
            yield Irregularity(Cause.CLASH, self._is_solved_for, inputs, blamed)
        else:
            cause = Cause.RISES if directions[0] > 0 else Cause.FALLS
            yield Irregularity(cause, outputs, inputs, blamed)

    def _input_move(self, inputs: Mask) -> Floats:
        """Return a move of these inputs in which each has a similar effect."""
        effects = row_maxima(self._local.input_effects)
        weights = np.random.default_rng(1).uniform(1, 2, len(inputs))
        return inputs * weights * np.where(effects > 0, 1 / effects, self._input_sizes)

    @cached_property
    def _input_sizes(self) -> Floats:
        """An input at zero takes the value at which it would move a condition by its size."""
        local = self._local
        values = abs(local.evaluation.point[local.conditions.inputs])
        effects = row_maxima(local.input_effects)
        return np.where(values > 0, values, np.where(effects > 0, 1 / effects, 1))

    def _effect_of_move(self, inputs: Mask) -> Floats:
        return (self._input_move(inputs) @ self._local.input_effects)[:, None]

    def _outputs_using(self, variables: Mask) -> Mask:
        of_outputs = self._local.conditions.of_outputs
        rows = of_outputs.rows[variables[of_outputs.columns]]
        return np.bincount(rows, minlength=len(of_outputs.roots)) > 0

    def _affected_outputs(self, vectors: Floats) -> Mask:
        if not vectors.any():
            return np.zeros(self._gradients.shape[0], bool)
        return responds_to(self._gradients, vectors, self._sizes)

    @cached_property
    def _sizes(self) -> Floats:
        """The sizes of the outputs' gradients, also nearby: an objective's may be noise here."""
        local = self._local
        point = local.evaluation.point.copy()
        direction = local.random(1)[: local.width, 0]
        point[local.unknowns] += _GRADIENT_PROBE_STEP * local.sizes[local.unknowns] * direction
        beside = local.conditions.of_outputs.jacobian(values_at(local.conditions.problem, point))
        nearby = local.gradients(finite_part(beside))
        return np.maximum(row_maxima(self._gradients), row_maxima(nearby))


class Messages:
    """Says why a derivative is missing or one-sided, in the user's names."""

    def __init__(self, conditions: Conditions, names: Names, outputs: Sequence[str]) -> None:
        self._conditions, self._names, self._outputs = conditions, names, outputs

    def of_irregularity(self, irregularity: Irregularity) -> str:
        inputs = self.variables(self._conditions.inputs[irregularity.inputs])
        outputs = listing_by(str, list(compress(self._outputs, irregularity.outputs)), _MAX_NAMES)
        why = "the equations leave a choice or are singular"
        if self._conditions.has_objective:
            why = "the objective is flat or the active constraints are singular"
        reason = _REASONS[irregularity.cause].format(
            inputs=inputs,
            rows=self.conditions(irregularity.conditions) or outputs or "an output",
            variables=self.variables(irregularity.variables),
            why=why,
        )
        if not (outputs and inputs):
            return reason
        return f"{reason} The derivatives of {outputs} by {inputs} are NaN."

    def variables(self, chosen: Indices) -> str:
        return listing_by(lambda i: self._names.variable(i).name, chosen.tolist(), _MAX_NAMES)

    def conditions(self, chosen: Indices) -> str:
        return listing_by(self._condition, chosen.tolist(), _MAX_NAMES)

    def _condition(self, index: int) -> str:
        conditions = self._conditions
        if index == len(conditions.gaps):
            return f"the objective {self._names.objective(0).name}"
        if (holder := int(conditions.holders[index])) < conditions.row_count:
            return f"constraint {self._names.row(holder).name}"
        side = SIDES[conditions.sides[index]]
        which = "bounds" if conditions.is_equation[index] else f"{side} bound"
        return f"the {which} of {self._names.variable(holder - conditions.row_count).name}"
