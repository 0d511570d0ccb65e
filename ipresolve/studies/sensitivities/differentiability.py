"""Which derivatives don't exist, or only on one side, and what is to blame.

Where in doubt it withholds a number: an output counts as affected if it responds at all to the
conditions that may come into force or lapse.
"""

from collections.abc import Iterator
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy

from ipresolve.nlp.tolerances import Tolerances
from ipresolve.nlp.values import values_at
from ipresolve.numerics.active_system import finite_part
from ipresolve.problem.graph import Floats, Indices, Mask, as_indices, indices
from ipresolve.studies.sensitivities.local import FELT, Local, feels, largest
from ipresolve.studies.sensitivities.switches import Switches

_NUDGE, _LOST = 1e-3, 1e-14  # of the sizes
_NONE = indices(0)


class Cause(Enum):
    UNDEFINED = auto()  # an output or its slope
    OPEN = auto()  # variables that nothing determines
    CLASH = auto()  # conditions that an input sets against each other
    TANGENT = auto()  # conditions that are dependent only at this point
    RISES = auto()  # An input can't fall.
    FALLS = auto()
    WEAK = auto()  # inequalities that come into force or lapse
    KINK = auto()


class Irregularity(NamedTuple):
    cause: Cause
    outputs: Mask  # those that have no derivative by these inputs
    inputs: Mask
    conditions: Indices = _NONE  # One past the last stands for the objective.
    variables: Indices = _NONE


class Doubts:
    def __init__(self, local: Local, switches: Switches, slopes: "scipy.sparse.csr_array") -> None:
        """`slopes` are the outputs' own, in all variables."""
        self._local, self._switches, self._slopes = local, switches, slopes
        self._readers, conditions = local.readers(finite_part(slopes)), local.conditions
        self._all_inputs = np.ones(len(conditions.inputs), bool)
        self._is_solved_for = self._holding(conditions.is_unknown)

    def found(self, rates: Floats) -> list[Irregularity]:
        """`rates` are the derivatives of the switches by the inputs."""
        clashes = list(self._of_clashes())
        is_sound = ~np.any([~self._all_inputs, *(own.inputs for own in clashes)], axis=0)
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
        if (is_undefined := is_undefined & ~self._holding(self._is_loose)).any():
            yield Irregularity(Cause.UNDEFINED, is_undefined, self._all_inputs)

    @cached_property
    def _is_loose(self) -> Mask:
        """By variable: neither in a held condition nor in the objective."""
        is_loose = self._local.conditions.is_unknown.copy()
        is_loose[self._local.unknowns] = False
        return is_loose

    def _of_open(self) -> Iterator[Irregularity]:
        local, own = self._local, self._local.conditions.of_outputs
        loose = np.unique(own.columns[self._is_loose[own.columns]])
        if len(variables := as_indices(loose, local.members(local.open)[0])):
            outputs = self._holding(self._is_loose) | self._feel(local.open)
            yield Irregularity(Cause.OPEN, outputs, self._all_inputs, variables=variables)

    def _of_clashes(self) -> Iterator[Irregularity]:
        local = self._local
        if (inputs := feels(local.pushes, local.dependent)).any():
            part = local.inverse.null_part(self._mixed(inputs) * ~local.is_variable)
            conditions = local.members(part if part.any() else local.dependent)[1]
            yield Irregularity(Cause.CLASH, self._is_solved_for, inputs, conditions)
        if (inputs := feels(local.pushes, local.open)).any():
            yield Irregularity(
                Cause.OPEN, self._is_solved_for, inputs, _NONE, local.members(local.open)[0]
            )

    def _of_tangency(self, inputs: Mask) -> Iterator[Irregularity]:
        """Dependent conditions leave a choice of multipliers, which must not change the answer."""
        local, weights = self._local, self._switches.dependence()
        if not weights.any():
            return
        move, shares = np.zeros(len(local.evaluation.point)), self._shares(inputs)
        step = local.inverse.solve(local.random(1) * local.is_variable - self._mixed(inputs))
        move[local.unknowns], move[local.conditions.inputs] = (
            (step[:, 0] * local.scales)[: local.width],
            shares,
        )
        force = np.zeros_like(step)
        hessian = local.conditions.derivatives.hessian(
            local.evaluation.values, np.append(weights, 0)
        )
        force[: local.width, 0] = (finite_part(hessian.matrix()) @ move)[local.unknowns]
        change = local.inverse.solve(force * local.scales[:, None]) * local.is_variable
        if abs(change).max() > np.sqrt(FELT) * abs(step * local.is_variable).max():
            conditions = np.argsort(-abs(weights * local.reaches))[: np.count_nonzero(weights)]
            yield Irregularity(Cause.TANGENT, self._feel(change), self._all_inputs, conditions)

    def _of_switches(self, rates: Floats) -> Iterator[Irregularity]:
        switches, local = self._switches, self._local
        direct = abs(switches.slopes[:, local.conditions.inputs].toarray())
        noise = FELT * (np.outer(largest(switches.readers), largest(local.pushes)) + direct)
        # An input's whole effect may be noise, as that of a weight on a term that has vanished.
        spans = self._input_sizes
        noise += _LOST * np.outer(abs(switches.slopes) @ local.sizes, 1 / spans)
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
        """For inputs that move the same switches, each in the direction of its sign."""
        switches, is_moved = self._switches, signs != 0
        if (is_broken := is_moved & switches.is_equation).any():
            yield Irregularity(Cause.CLASH, self._is_solved_for, inputs, switches.blamed(is_broken))
            return
        if (is_kink := is_moved & switches.is_kink).any():
            response, outputs = switches.response(is_kink)
            yield Irregularity(
                Cause.KINK, outputs | self._feel(response), inputs, switches.blamed(is_kink)
            )
        if not (is_limit := is_moved & ~switches.is_kink).any():
            return
        response, outputs = switches.response(is_limit)
        outputs, blamed, ways = (
            outputs | self._feel(response),
            switches.blamed(is_limit),
            signs[is_limit],
        )
        if response.any() or feels(switches.readers, self._local.open)[is_limit].any():
            yield Irregularity(Cause.WEAK, outputs, inputs, blamed)
        elif ways.min() < ways.max():
            yield Irregularity(Cause.CLASH, self._is_solved_for, inputs, blamed)
        else:
            yield Irregularity(Cause.RISES if ways[0] > 0 else Cause.FALLS, outputs, inputs, blamed)

    def _shares(self, inputs: Mask) -> Floats:
        """A move of these inputs, in which each has a like effect."""
        effects = largest(self._local.pushes)
        sizes = self._input_sizes
        chance = np.random.default_rng(1).uniform(1, 2, len(inputs))
        return inputs * chance * np.where(effects > 0, 1 / effects, sizes)

    @cached_property
    def _input_sizes(self) -> Floats:
        """One at zero takes the value at which it would push a condition by its own size."""
        local = self._local
        values, effects = (
            abs(local.evaluation.point[local.conditions.inputs]),
            largest(local.pushes),
        )
        return np.where(values > 0, values, np.where(effects > 0, 1 / effects, 1))

    def _mixed(self, inputs: Mask) -> Floats:
        return (self._shares(inputs) @ self._local.pushes)[:, None]

    def _holding(self, variables: Mask) -> Mask:
        own = self._local.conditions.of_outputs
        return np.bincount(own.rows[variables[own.columns]], minlength=len(own.roots)) > 0

    def _feel(self, vectors: Floats) -> Mask:
        if not vectors.any():
            return np.zeros(self._readers.shape[0], bool)
        return feels(self._readers, vectors, self._sizes)

    @cached_property
    def _sizes(self) -> Floats:
        """Of the outputs' gradients. That of an objective may be only noise at the point itself."""
        local = self._local
        point = local.evaluation.point.copy()
        point[local.unknowns] += (
            _NUDGE * local.sizes[local.unknowns] * local.random(1)[: local.width, 0]
        )
        beside = local.conditions.of_outputs.jacobian(values_at(local.conditions.problem, point))
        return np.maximum(largest(self._readers), largest(local.readers(finite_part(beside))))
