"""The optimality conditions at the exact solution: one factorisation, and what it leaves open."""

from functools import cached_property

import numpy as np
import scipy

from ipresolve.nlp.evaluation import Evaluation
from ipresolve.nlp.scale import Scale
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.numerics.active_system import ActiveSystem, finite_part
from ipresolve.problem.graph import Floats, Indices, Mask
from ipresolve.studies.sensitivities.conditions import Conditions

FELT = Tolerances.singularity  # a response, beside the largest that the same cause has
_SAFETY = 30  # on the point's error
_BATCH = 64


def linearised_at(
    conditions: Conditions, point: Floats, multipliers: Floats, scale: Scale
) -> "Local":
    """A value on its way to zero has a size so small that it may look undetermined in it."""
    evaluation = Evaluation(conditions.problem, point, lambda: conditions.derivatives)
    is_held, sizes = conditions.is_equation | (multipliers != 0), scale.variables.copy()
    first = Local(conditions, evaluation, multipliers, is_held, scale.variables, scale.objective)
    members = first.members(first.open)[0]
    sizes[members] = scale.largest[members]
    if np.array_equal(sizes, scale.variables):
        return first
    second = Local(conditions, evaluation, multipliers, is_held, sizes, scale.objective)
    return second if len(second.members(second.open)[0]) < len(members) else first


class Local:
    """Its vectors are scaled columns, by unknown and then by held condition."""

    def __init__(
        self,
        conditions: Conditions,
        evaluation: Evaluation,
        multipliers: Floats,
        is_held: Mask,
        sizes: Floats,
        objective_size: float,
    ) -> None:
        """The multipliers and the mask are by condition, and the sizes by variable."""
        self.conditions, self.evaluation, self.multipliers = conditions, evaluation, multipliers
        self.is_held, self.sizes, derivatives = is_held, sizes, conditions.derivatives
        entries = np.append(is_held, True)[derivatives.rows]
        entries &= conditions.is_unknown[derivatives.columns]
        self.unknowns, held = (
            np.unique(part[entries]) for part in (derivatives.columns, derivatives.rows)
        )
        self.held, weights = held[held < len(is_held)], np.append(multipliers, conditions.has_goal)
        self.system = system = ActiveSystem(evaluation, self.unknowns, self.held, weights)
        self.width, self.objective_size = system.width, objective_size
        self.scales, self.inverse = system.scaled_inverse(sizes, objective_size)
        self.is_variable = self.inverse.is_variable[:, None]
        noise = (system.noise() * self.scales)[:, None] * self.random(2)
        residuals = np.append(
            (weights @ system.jacobian)[self.unknowns], evaluation.bodies[self.held]
        )
        errors = self.inverse.solve(np.column_stack([residuals * self.scales, noise]))
        errors = _SAFETY * errors * self.scales[:, None]
        self.blur = Tolerances.rounding * np.where(
            conditions.is_unknown, sizes, abs(evaluation.point)
        )
        """By variable: a distance that can't be told from none."""
        self.blur[self.unknowns] += abs(errors[: self.width]).sum(axis=1)
        shaky = self._shaky(errors.sum(axis=1))
        self.open = self._null(self.is_variable, shaky)
        """Directions in which the variables are not determined."""
        self.dependent = self._null(~self.is_variable, shaky)
        """Combinations of the held conditions that say nothing."""

    def holding(self, is_held: Mask) -> "Local":
        return Local(
            self.conditions,
            self.evaluation,
            self.multipliers,
            is_held,
            self.sizes,
            self.objective_size,
        )

    @cached_property
    def reaches(self) -> Floats:
        """By condition: how far its gap moves if each unknown moves by its size."""
        return (abs(self.system.jacobian) @ (self.sizes * self.conditions.is_unknown))[:-1]

    def random(self, count: int, seed: int = 0) -> Floats:
        return np.random.default_rng(seed).standard_normal((len(self.scales), count))

    @cached_property
    def touching(self) -> Indices:
        """The inequalities that have no gap, though they aren't held."""
        blur = (abs(self.system.jacobian) @ self.blur)[:-1]
        return np.flatnonzero(~self.is_held & (self.evaluation.bodies <= blur))

    def readers(self, slopes: "scipy.sparse.csr_array") -> "scipy.sparse.csr_array":
        """Gradients in all variables, as rows that apply to our vectors."""
        found = scipy.sparse.csr_array(slopes[:, self.unknowns] * self.scales[: self.width])
        found.resize((slopes.shape[0], len(self.scales)))
        return found

    @cached_property
    def pushes(self) -> "scipy.sparse.csr_array":
        """What each input does to the conditions, as a row."""
        system, inputs = self.system, self.conditions.inputs
        parts = (
            finite_part(system.raw_hessian)[self.unknowns][:, inputs],
            system.jacobian[self.held][:, inputs],
        )
        return scipy.sparse.csr_array(
            scipy.sparse.csr_array(scipy.sparse.vstack(parts)).T * self.scales
        )

    def between(self, left: "scipy.sparse.csr_array", right: "scipy.sparse.csr_array") -> Floats:
        """`left @ inverse @ right.T`, forwards or by adjoints: the fewer rows are solved for."""
        if left.shape[0] < right.shape[0]:
            return self.between(right, left).T
        found = np.zeros((left.shape[0], right.shape[0]))
        for first in range(0, right.shape[0], _BATCH):
            own = slice(first, min(first + _BATCH, right.shape[0]))
            found[:, own] = left @ self.inverse.solve(right[own].toarray().T)
        return found

    def members(self, vectors: Floats) -> tuple[Indices, Indices]:
        """The variables and the conditions that take part, the weightiest first."""
        weights = abs(vectors).max(axis=1, initial=0)
        weights = weights / (weights.max(initial=0) or 1)
        order = np.argsort(-weights.round(6), kind="stable")[: np.count_nonzero(weights > 1e-6)]
        return self.unknowns[order[order < self.width]], self.held[
            order[order >= self.width] - self.width
        ]

    def _null(self, part: Mask, shaky: Floats) -> Floats:
        found = np.hstack([self.inverse.null_part(self.random(2) * part), shaky]) * part
        return found[:, ~(abs(found).max(axis=0, initial=0) <= 1e-7)]

    def _shaky(self, error: Floats) -> Floats:
        """The direction, if any, in which the point's own error changes the inverse.

        At a double root or a quartic minimum the matrix is regular, but only by that error.
        """
        point, weights, vector = (
            self.evaluation.point.copy(),
            self.system.weights.copy(),
            self.random(1),
        )
        moved = point[self.unknowns] + error[: self.width]
        point[self.unknowns] = np.clip(moved, *self.conditions.bounds[:, self.unknowns])
        weights[self.held] += error[self.width :] * self.conditions.has_goal
        twin = ActiveSystem(self.evaluation.at(point), self.unknowns, self.held, weights)
        scales = scipy.sparse.diags(self.scales)
        lower = scales @ twin.lower_triangle @ scales
        change = lower + scipy.sparse.tril(lower, -1).T - self.inverse.matrix
        for _ in range(4):
            vector = self.inverse.solve(change @ vector)
            if (growth := abs(vector).max(initial=0)) < Tolerances.uncertainty:
                return vector[:, :0]
            vector /= growth
        return vector


def largest(matrix: "scipy.sparse.csr_array") -> Floats:
    """The magnitude of each row."""
    entries, found = matrix.tocoo(), np.zeros(matrix.shape[0])
    np.maximum.at(found, entries.row, abs(entries.data))
    return found


def feels(rows: "scipy.sparse.csr_array", vectors: Floats, sizes: Floats | None = None) -> Mask:
    """By row: whether it changes along any of the vectors. `sizes` are those of the rows."""
    sizes = largest(rows) if sizes is None else sizes
    noise = FELT * np.outer(sizes, abs(vectors).max(axis=0, initial=0))
    return ~(abs(rows @ vectors) <= noise).all(axis=1)
