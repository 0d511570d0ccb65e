"""The optimality conditions at the exact solution, their factorisation, and what is left open."""

from dataclasses import replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
import scipy

from ipresolve.nlp.derivatives import Derivatives
from ipresolve.nlp.evaluation import Evaluation
from ipresolve.nlp.scale import Scale
from ipresolve.nlp.symbolic import SIDES, Symbolic
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.numerics.active_system import ActiveSystem, finite_part
from ipresolve.problem.graph import NONE, Floats, Indices, Mask, as_indices, indices, with_sums
from ipresolve.problem.prepare import new_rows, prepare


class Conditions:
    """One condition for each side and bound. The roots are their gaps, and then the objective.

    The inputs stay symbols, also within the sides, so one Jacobian has all that they do.
    """

    def __init__(self, symbolic: Symbolic, inputs: Indices, outputs: Indices, sign: float) -> None:
        """`sign` is that by which the objective is minimised, or 0 if it is to be ignored."""
        raw, sides = symbolic.raw.copy(), symbolic.sides
        raw.variables["kept"][inputs] = True
        raw.objectives = as_indices(outputs, sides["node"], raw.objectives)
        problem = prepare(raw)
        ends = np.cumsum([len(outputs), len(sides)])
        self.outputs, formulas, objectives = np.split(problem.objectives, ends)
        self.inputs, self.has_objective, variables = inputs, sign != 0, problem.variables
        is_held = variables["fixed"] | variables["integer"] | variables["irregular"]
        self.is_unknown: Mask = ~is_held
        self.row_count, self.bounds = len(problem.rows), np.array([variables[s] for s in SIDES])

        # A condition's holder is a row or, numbered after those, a variable.
        bodies = as_indices(problem.rows["node"], np.arange(len(variables)))
        numbers = np.hstack([[problem.rows[side] for side in SIDES], self.bounds])
        nodes = indices(numbers.size).reshape(numbers.shape)
        is_given = problem.graph.nodes["end"][formulas] > problem.graph.nodes["first"][formulas]
        is_given |= formulas < len(variables)
        places = sides["index"] + self.row_count * ~sides["is_row"]
        nodes[sides["side"], places] = np.where(is_given, formulas, NONE)
        is_posed = np.isfinite(numbers) & np.append(np.ones(self.row_count, bool), self.is_unknown)
        is_equation = (numbers[0] == numbers[1]) & (nodes[0] == nodes[1])
        is_posed[1] &= ~is_equation
        self.holders, self.sides = np.nonzero(is_posed.T)
        self.is_equation: Mask = is_equation[self.holders]

        signs, limits = 1.0 - 2 * self.sides, nodes[self.sides, self.holders]
        moving, count = np.flatnonzero(limits != NONE), len(signs)
        objectives = objectives[: int(self.has_objective)]
        graph, roots = with_sums(
            problem.graph,
            as_indices(np.arange(count), moving, [count] * len(objectives)),
            as_indices(bodies[self.holders], limits[moving], objectives),
            np.concatenate([signs, -signs[moving], [sign] * len(objectives)]),
            np.append(np.where(limits == NONE, -signs * numbers[self.sides, self.holders], 0), 0),
        )
        rows = new_rows(count)
        rows["node"], rows["upper"] = roots[:-1], np.where(self.is_equation, 0, np.inf)
        self.problem = replace(problem, graph=graph, rows=rows, objectives=roots[-1:])
        is_chosen = self.is_unknown.copy()
        is_chosen[inputs] = True
        self.derivatives = Derivatives(self.problem, roots, is_chosen)
        self.of_outputs = Derivatives(self.problem, self.outputs, is_chosen)
        self.gaps = roots[:-1]

    def multipliers(self, of_holders: Floats | None) -> Floats:
        """Return each condition's weight in the Lagrangian, from those of rows and bounds."""
        if of_holders is None:
            return np.zeros(len(self.gaps))
        weights = (2 * self.sides - 1) * of_holders[self.holders]
        return np.where(self.is_equation, weights, np.minimum(weights, 0))


NOISE_SHARE = Tolerances.singularity  # of a response, beside the largest that the same cause has
_POINT_ERROR_MARGIN = 30  # a safety factor
_RIGHT_SIDES_PER_SOLVE = 64
Sparse: TypeAlias = "scipy.sparse.csr_array"


def linearised_at(
    conditions: Conditions, point: Floats, multipliers: Floats, scale: Scale
) -> "LocalKkt":
    """Factorise, again with larger sizes if need be: a value near zero may look undetermined."""
    evaluation = Evaluation(conditions.problem, point, lambda: conditions.derivatives)
    is_held, sizes = conditions.is_equation | (multipliers != 0), scale.variables.copy()
    first = LocalKkt(conditions, evaluation, multipliers, is_held, scale.variables, scale.objective)
    members = first.members(first.open)[0]
    sizes[members] = scale.largest[members]
    if np.array_equal(sizes, scale.variables):
        return first
    second = LocalKkt(conditions, evaluation, multipliers, is_held, sizes, scale.objective)
    return second if len(second.members(second.open)[0]) < len(members) else first


class LocalKkt:
    """The linearised KKT system. Its vectors are scaled columns: unknowns, then held conditions."""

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
        self.unknowns = np.unique(derivatives.columns[entries])
        held = np.unique(derivatives.rows[entries])
        self.held = held[held < len(is_held)]
        weights = np.append(multipliers, conditions.has_objective)
        self.system = system = ActiveSystem(evaluation, self.unknowns, self.held, weights)
        self.width, self.objective_size = system.width, objective_size
        self.scales, self.inverse = system.scaled_inverse(sizes, objective_size)
        self.is_variable = self.inverse.is_variable[:, None]
        noise = (system.noise() * self.scales)[:, None] * self.random(2)
        gradient = (weights @ system.jacobian)[self.unknowns]
        residuals = np.append(gradient, evaluation.bodies[self.held])
        errors = self.inverse.solve(np.column_stack([residuals * self.scales, noise]))
        errors = _POINT_ERROR_MARGIN * errors * self.scales[:, None]
        magnitudes = np.where(conditions.is_unknown, sizes, abs(evaluation.point))
        self.resolution = Tolerances.rounding * magnitudes
        """By variable: a distance that can't be told from none."""
        self.resolution[self.unknowns] += abs(errors[: self.width]).sum(axis=1)
        unstable = self._unstable_direction(errors.sum(axis=1))
        self.open = self._null_vectors(self.is_variable, unstable)
        """Directions in which the variables are not determined."""
        self.dependent = self._null_vectors(~self.is_variable, unstable)
        """Combinations of the held conditions whose gradients cancel."""

    def holding(self, is_held: Mask) -> "LocalKkt":
        sizes = self.sizes, self.objective_size
        return LocalKkt(self.conditions, self.evaluation, self.multipliers, is_held, *sizes)

    @cached_property
    def gap_scales(self) -> Floats:
        """By condition: how far its gap moves if each unknown moves by its size."""
        return (abs(self.system.jacobian) @ (self.sizes * self.conditions.is_unknown))[:-1]

    def random(self, count: int) -> Floats:
        return np.random.default_rng(0).standard_normal((len(self.scales), count))

    @cached_property
    def weakly_active(self) -> Indices:
        """The inequalities that have no gap, though they aren't held."""
        resolution = (abs(self.system.jacobian) @ self.resolution)[:-1]
        return np.flatnonzero(~self.is_held & (self.evaluation.bodies <= resolution))

    def gradients(self, jacobian: Sparse) -> Sparse:
        """Turn gradients in all variables into rows that apply to the system's vectors."""
        found = scipy.sparse.csr_array(jacobian[:, self.unknowns] * self.scales[: self.width])
        found.resize((jacobian.shape[0], len(self.scales)))
        return found

    @cached_property
    def input_effects(self) -> Sparse:
        """A row for each input, with its scaled effect on the KKT conditions."""
        system, inputs = self.system, self.conditions.inputs
        on_gradient = finite_part(system.raw_hessian)[self.unknowns][:, inputs]
        on_gaps = system.jacobian[self.held][:, inputs]
        stacked = scipy.sparse.csr_array(scipy.sparse.vstack([on_gradient, on_gaps]))
        return scipy.sparse.csr_array(stacked.T * self.scales)

    def inverse_between(self, left: Sparse, right: Sparse) -> Floats:
        """Return `left @ inverse @ right.T`, forwards or by adjoints, whichever is less work."""
        if left.shape[0] < right.shape[0]:
            return self.inverse_between(right, left).T
        found = np.zeros((left.shape[0], right.shape[0]))
        for first in range(0, right.shape[0], _RIGHT_SIDES_PER_SOLVE):
            batch = slice(first, min(first + _RIGHT_SIDES_PER_SOLVE, right.shape[0]))
            found[:, batch] = left @ self.inverse.solve(right[batch].toarray().T)
        return found

    def members(self, vectors: Floats) -> tuple[Indices, Indices]:
        """Return the variables and the conditions that take part, the weightiest first."""
        weights = abs(vectors).max(axis=1, initial=0)
        weights = weights / (weights.max(initial=0) or 1)
        order = np.argsort(-weights.round(6), kind="stable")[: np.count_nonzero(weights > 1e-6)]
        is_variable = order < self.width
        return self.unknowns[order[is_variable]], self.held[order[~is_variable] - self.width]

    def _null_vectors(self, part: Mask, unstable: Floats) -> Floats:
        found = np.hstack([self.inverse.null_part(self.random(2) * part), unstable]) * part
        return found[:, ~(abs(found).max(axis=0, initial=0) <= 1e-7)]

    def _unstable_direction(self, error: Floats) -> Floats:
        """Return the direction, if any, in which the point's own error changes the inverse.

        At a double root or a quartic minimum the matrix is regular, but only by that error.
        """
        point, weights = self.evaluation.point.copy(), self.system.weights.copy()
        moved = point[self.unknowns] + error[: self.width]
        point[self.unknowns] = np.clip(moved, *self.conditions.bounds[:, self.unknowns])
        weights[self.held] += error[self.width :] * self.conditions.has_objective
        twin = ActiveSystem(self.evaluation.at(point), self.unknowns, self.held, weights)
        scales = scipy.sparse.diags(self.scales)
        lower = scales @ twin.lower_triangle @ scales
        change = lower + scipy.sparse.tril(lower, -1).T - self.inverse.matrix
        vector = self.random(1)
        for _ in range(4):  # the power method
            vector = self.inverse.solve(change @ vector)
            if (growth := abs(vector).max(initial=0)) < Tolerances.uncertainty:
                return vector[:, :0]
            vector /= growth
        return vector


def row_maxima(matrix: Sparse) -> Floats:
    """Return the largest magnitude in each row."""
    entries, found = matrix.tocoo(), np.zeros(matrix.shape[0])
    np.maximum.at(found, entries.row, abs(entries.data))
    return found


def responds_to(rows: Sparse, vectors: Floats, sizes: Floats | None = None) -> Mask:
    """Mark the rows that change along any of the vectors. `sizes` are those of the rows."""
    sizes = row_maxima(rows) if sizes is None else sizes
    noise = NOISE_SHARE * np.outer(sizes, abs(vectors).max(axis=0, initial=0))
    return ~(abs(rows @ vectors) <= noise).all(axis=1)
