"""The reduced problem, which presolve hands to a writer, and its scaling."""

from dataclasses import dataclass, field, replace

import numpy as np

from ipresolve.problem.conditions import CONDITION, FROM_BOUNDS, FROM_ROW, row_conditions
from ipresolve.problem.graph import ExpressionGraph, as_indices, indices, with_sums
from ipresolve.problem.prepare import new_rows
from ipresolve.problem.problem import Problem
from ipresolve.runtime.arrays import Floats, Indices, Records, concatenated, copied


@dataclass
class Reduced:
    """The surviving variables of `problem`, in these bounds, under these conditions."""

    problem: Problem
    lower: Floats  # by variable: the bounds that the solver is given, not the proven ones
    upper: Floats
    conditions: Records
    # Original rows that substitution has left violated or undefined, but not provably so.
    violated: Indices = field(default_factory=lambda: indices(0))
    # Original rows that were dropped because the rest implies them.
    redundant: Indices = field(default_factory=lambda: indices(0))
    # Conditions that became bounds.
    moved: Records = field(default_factory=lambda: np.zeros(0, CONDITION))
    # How many more equalities than variables the over-determined part has.
    surplus: int = 0

    def started_at(self, point: Floats) -> "Reduced":
        restarted = replace(self, problem=self.problem.copy())
        restarted.problem.variables["start"] = point
        return restarted

    def as_problem(self) -> Problem:
        """Return a problem with the conditions as rows, and these bounds as the declared ones."""
        problem, rows = self.problem.copy(), new_rows(len(self.conditions))
        problem.variables["lower"], problem.variables["upper"] = self.lower, self.upper
        for name in ("node", "lower", "upper"):
            rows[name] = self.conditions[name]
        return replace(problem, rows=rows, domains=problem.domains[:0])

    @property
    def rows(self) -> Indices:
        """The original rows that remain."""
        return self.conditions["row"][self.conditions["kind"] == FROM_ROW]

    @property
    def partners(self) -> Indices:
        """By condition, the variable that it is complementary to, or NONE."""
        partners = indices(len(self.conditions))
        partners[self.conditions["kind"] == FROM_ROW] = self.problem.rows["partner"][self.rows]
        return partners

    @property
    def bound_inequalities(self) -> int:
        added = self.conditions.compress(self.conditions["kind"] == FROM_BOUNDS)
        return int(np.isfinite([added["lower"], added["upper"]]).sum())


def unreduced(original: Problem) -> Reduced:
    lower, upper = np.sort(original.declared_bounds(), axis=0)
    return Reduced(original, lower, upper, row_conditions(original))


def rescaled_problem(
    reduced: Reduced, of_variables: Floats, of_conditions: Floats, of_objectives: Floats
) -> Reduced:
    """Return a copy with each variable, condition and objective times its positive factor."""
    problem, table = reduced.problem.copy(), copied(reduced.conditions)
    count = len(of_variables)
    # Each variable gives its place in the expressions to a new node, which undoes its factor.
    nodes, edges = problem.graph
    variables, edges = np.arange(count), copied(edges)
    edges["child"] += count
    head = ExpressionGraph(nodes[:count], edges)
    (new_nodes, edges), _ = with_sums(head, variables, variables, 1 / of_variables, np.zeros(count))
    problem.graph = ExpressionGraph(concatenated(new_nodes, nodes[count:]), edges)
    survives = problem.survives
    problem.move_roots(problem.roots() + count)
    problem.variables["node"][survives] = variables[survives]
    problem.variables["start"] *= of_variables

    roots = as_indices(table["node"] + count, problem.objectives)
    factors = np.append(of_conditions, of_objectives)
    each = np.arange(len(roots))
    problem.graph, sums = with_sums(problem.graph, each, roots, factors, 0 * factors)
    table["node"], problem.objectives = np.split(sums, [len(table)])
    for side in ("lower", "upper"):
        table[side] *= of_conditions
    lower, upper = of_variables * reduced.lower, of_variables * reduced.upper
    return replace(reduced, problem=problem, conditions=table, lower=lower, upper=upper)
