"""The problems of all points as one, presolved once for the whole range of the inputs."""

from dataclasses import replace

import numpy as np

from ipresolve.formats.detached import Detached
from ipresolve.formats.nl.template import Template
from ipresolve.formats.nl.writer import NlWriter
from ipresolve.nlp.symbolic import SIDES, Symbolic, set_sides
from ipresolve.presolve.attempts import presolve
from ipresolve.presolve.options import Options
from ipresolve.presolve.postsolve.values import seen_by_solver
from ipresolve.presolve.stats import Stats
from ipresolve.presolve.tighten.bounds import tighten_bounds
from ipresolve.problem.graph import Floats, Indices, Records, nodes_under
from ipresolve.problem.growth import with_pairs
from ipresolve.problem.problem import Contradiction, Problem
from ipresolve.problem.sparsity import unknowns_under
from ipresolve.runtime.arrays import copied
from ipresolve.solving.presolved import Presolved, checked
from ipresolve.structure.hypergraph import counts_in


class Family:
    """One presolved problem, which keeps the inputs and the variables whose bounds depend on them.

    Raises Contradiction if no point is feasible.
    """

    def __init__(
        self,
        symbolic: Symbolic,
        origin: Detached,
        options: Options,
        inputs: Indices,
        points: Floats,
    ) -> None:
        self._origin, self._options, self.inputs = origin, options, inputs
        is_input = np.isin(np.arange(len(symbolic.raw.variables)), inputs)
        sides = symbolic.sides[symbolic.sides_holding(is_input)]
        self._bounds = sides[~sides["is_row"]]
        self._symbolic = symbolic
        raw = _with_sides_in_bodies(symbolic, sides[sides["is_row"]])
        original = checked(self._relaxed_over(raw, points), origin)
        self.has_calls = any(opaque.external for opaque in original.opaques)
        if self.has_calls and len(original.objectives) == 0:
            # Aggregation would round their arguments otherwise, so the judge would call them again.
            options = replace(options, method=None)
        self.reduced = presolve(original, options, stats := Stats.of(original))
        self.presolved = Presolved(original, origin, options, stats, self.reduced)
        self.varying = np.union1d(inputs, self._bounds["index"])
        self.seen, table = seen_by_solver(self.reduced), self.reduced.conditions
        self.is_unknown = self.seen & ~is_input & (self.reduced.lower < self.reduced.upper)
        self.pattern = unknowns_under(self.reduced.problem, table["node"])
        self._has_unknown = counts_in(self.pattern, self.is_unknown) > 0
        self.equations = np.flatnonzero((table["lower"] == table["upper"]) & self._has_unknown)
        problem = self.reduced.problem
        in_objective = nodes_under(problem.graph, problem.objectives)[: len(is_input)]
        self.has_objective = bool((in_objective & self.is_unknown).any())

    def template(self, is_scaled: bool) -> Template:
        """Write the .nl file, without rows of inputs alone, which a solver would count."""
        reduced = replace(self.reduced, conditions=self.reduced.conditions[self._has_unknown])
        writer = NlWriter(reduced, self._origin.without_multipliers(), is_scaled)
        return Template(writer, self.varying)

    def bounds_at(self, inputs: Floats) -> Records:
        """Return the variables at these inputs. An input's bounds meet, or cross if invalid."""
        variables, places = copied(self._symbolic.raw.variables), self.inputs
        variables["start"][places] = inputs
        if len(self._bounds):
            values = self._symbolic.side_values(self._bounds, variables["start"])
            set_sides(replace(self.presolved.original, variables=variables), self._bounds, values)
        is_fractional = variables["integer"][places] & (inputs != np.rint(inputs))
        variables["lower"][places] = np.maximum(variables["lower"][places], inputs + is_fractional)
        variables["upper"][places] = np.minimum(variables["upper"][places], inputs)
        return variables

    def limits(self, declared: Records) -> Floats:
        """Return the bounds that the solver gets, by side and variable."""
        limits, varying = np.array([self.reduced.lower, self.reduced.upper]), self.varying
        limits[0, varying] = np.maximum(limits[0, varying], declared["lower"][varying])
        limits[1, varying] = np.minimum(limits[1, varying], declared["upper"][varying])
        limits[:, self.inputs] = declared["start"][self.inputs]
        return limits

    def seems_empty(self, declared: Records) -> bool:
        """Tell whether propagation empties the box. That is a reason to seek a proof, not one."""
        problem, varying = self.reduced.problem.copy(), self.varying
        for side, choose in zip(SIDES, (np.maximum, np.minimum), strict=True):
            proven = problem.variables[f"proven_{side}"]
            proven[varying] = choose(proven[varying], declared[side][varying])
        if not (problem.variables["proven_lower"] <= problem.variables["proven_upper"]).all():
            return True
        try:
            tighten_bounds(problem, self._options)
        except Contradiction:
            return True
        return False

    def _relaxed_over(self, raw: Problem, points: Floats) -> Problem:
        inputs, bounds = self.inputs, self._bounds
        if len(bounds):
            ends = np.array([np.full(len(bounds), np.inf), np.full(len(bounds), -np.inf)])
            point = raw.variables["start"].copy()
            for sample in points:
                point[inputs] = sample
                values = self._symbolic.side_values(bounds, point)
                ends = np.array([np.fmin(ends[0], values), np.fmax(ends[1], values)])
            set_sides(raw, bounds, np.where(bounds["side"] == 0, *ends))
        variables = raw.variables
        variables["lower"][inputs], variables["upper"][inputs] = points.min(0), points.max(0)
        variables["start"][inputs] = points[0]
        for flag in ("fixed", "integer", "irregular"):
            variables[flag][inputs] = False
        variables["kept"][inputs] = variables["kept"][bounds["index"]] = True
        return raw


def _with_sides_in_bodies(symbolic: Symbolic, sides: Records) -> Problem:
    """Move each of these sides into the body of a new row, so that its side becomes zero."""
    raw = symbolic.raw.copy()
    rows, pairs = raw.rows, np.column_stack([sides["index"], sides["node"]])
    pairs, places = np.unique(pairs, axis=0, return_inverse=True)
    added = rows[pairs[:, 0]]
    added["lower"], added["upper"] = -np.inf, np.inf
    raw.graph, added["node"] = with_pairs(raw.graph, added["node"], pairs[:, 1], -1.0)
    set_sides(raw, sides, np.where(sides["side"] == 0, -np.inf, np.inf))
    raw.rows = np.append(rows, added)
    moved = sides.copy()
    moved["index"] = len(rows) + places.ravel()
    set_sides(raw, moved, np.zeros(len(sides)))
    return raw
