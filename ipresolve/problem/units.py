"""The same reduced problem in other units."""

from dataclasses import replace

import numpy as np

from ipresolve.problem.graph import ExpressionGraph, as_indices, extended
from ipresolve.problem.reduced import Reduced
from ipresolve.runtime.arrays import Floats, concatenated, copied


def in_other_units(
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
    (new_nodes, edges), _ = extended(head, variables, variables, 1 / of_variables, np.zeros(count))
    problem.graph = ExpressionGraph(concatenated(new_nodes, nodes[count:]), edges)
    survives = problem.survives
    problem.move_roots(problem.roots() + count)
    problem.variables["node"][survives] = variables[survives]
    problem.variables["start"] *= of_variables

    roots = as_indices(table["node"] + count, problem.objectives)
    factors = np.append(of_conditions, of_objectives)
    each = np.arange(len(roots))
    problem.graph, sums = extended(problem.graph, each, roots, factors, 0 * factors)
    table["node"], problem.objectives = np.split(sums, [len(table)])
    for side in ("lower", "upper"):
        table[side] *= of_conditions
    lower, upper = of_variables * reduced.lower, of_variables * reduced.upper
    return replace(reduced, problem=problem, conditions=table, lower=lower, upper=upper)
