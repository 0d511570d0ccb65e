"""A problem as an objective to minimise, and gaps that are zero or must not be negative."""

from dataclasses import replace

import numpy as np

from ipresolve.nlp.derivatives import Derivatives
from ipresolve.nlp.symbolic import SIDES, Symbolic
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
