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
    """The inputs are variables that survive, and so are those whose bounds follow from them.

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
        original = checked(
            self._widest(_with_rows(symbolic, sides[sides["is_row"]]), points), origin
        )
        self.has_calls = any(own.external for own in original.opaques)
        if self.has_calls and len(original.objectives) == 0:
            # Aggregation would round their arguments otherwise, so the judge would call them again.
            options = replace(options, method=None)
        self.reduced = presolve(original, options, stats := Stats.of(original))
        self.outcome = Presolved(original, origin, options, stats, self.reduced)
        self.varying = np.union1d(inputs, self._bounds["index"])
        self.seen, table = seen_by_solver(self.reduced), self.reduced.conditions
        self.is_unknown = self.seen & ~is_input & (self.reduced.lower < self.reduced.upper)
        self.pattern = unknowns_under(self.reduced.problem, table["node"])
        self._is_open = counts_in(self.pattern, self.is_unknown) > 0
        self.equations = np.flatnonzero((table["lower"] == table["upper"]) & self._is_open)
        problem = self.reduced.problem
        in_goal = nodes_under(problem.graph, problem.objectives)[: len(is_input)]
        self.has_goal = bool((in_goal & self.is_unknown).any())

    def template(self, is_scaled: bool) -> Template:
        """A solver would count an equation of the inputs alone."""
        reduced = replace(self.reduced, conditions=self.reduced.conditions[self._is_open])
        writer = NlWriter(reduced, self._origin.without_multipliers(), is_scaled)
        return Template(writer, self.varying)

    def bounds_at(self, inputs: Floats) -> Records:
        """The declared variables, with their bounds there. Those of an input meet, or cross."""
        problem, own = (
            replace(self.outcome.original, variables=copied(self._symbolic.raw.variables)),
            self.inputs,
        )
        variables = problem.variables
        variables["start"][own] = inputs
        if len(self._bounds):
            set_sides(
                problem, self._bounds, self._symbolic.side_values(self._bounds, variables["start"])
            )
        is_whole = ~variables["integer"][own] | (inputs == np.rint(inputs))
        variables["lower"][own] = np.maximum(variables["lower"][own], inputs + ~is_whole)
        variables["upper"][own] = np.minimum(variables["upper"][own], inputs)
        return variables

    def limits(self, declared: Records) -> Floats:
        """The bounds that the solver gets, by side and variable."""
        limits, own = np.array([self.reduced.lower, self.reduced.upper]), self.varying
        limits[0, own] = np.maximum(limits[0, own], declared["lower"][own])
        limits[1, own] = np.minimum(limits[1, own], declared["upper"][own])
        limits[:, self.inputs] = declared["start"][self.inputs]
        return limits

    def seems_empty(self, declared: Records) -> bool:
        """By one round of propagation. It is a reason to seek a proof, and is none."""
        problem, own = self.reduced.problem.copy(), self.varying
        for side, choose in zip(SIDES, (np.maximum, np.minimum), strict=True):
            proven = problem.variables[f"proven_{side}"]
            proven[own] = choose(proven[own], declared[side][own])
        if not (problem.variables["proven_lower"] <= problem.variables["proven_upper"]).all():
            return True
        try:
            tighten_bounds(problem, self._options)
        except Contradiction:
            return True
        return False

    def _widest(self, raw: Problem, points: Floats) -> Problem:
        inputs, bounds = self.inputs, self._bounds
        if len(bounds):
            ends = np.array([np.full(len(bounds), np.inf), np.full(len(bounds), -np.inf)])
            point = raw.variables["start"].copy()
            for own in points:
                point[inputs] = own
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


def _with_rows(symbolic: Symbolic, sides: Records) -> Problem:
    """Each of these sides moves into its row's body. One of a range gets a row of its own."""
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
