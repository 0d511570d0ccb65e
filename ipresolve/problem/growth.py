"""Adding variables and nodes to a problem."""

from dataclasses import replace

import numpy as np

from ipresolve.interval.operators import Op
from ipresolve.problem.graph import ExpressionGraph, Indices, as_indices, extended, new_nodes
from ipresolve.problem.prepare import new_variables
from ipresolve.problem.problem import Problem


def with_variables(problem: Problem, count: int) -> Problem:
    """They are free, and come after the others. The problem must have none that is eliminated."""
    problem, (nodes, edges), first = problem.copy(), problem.graph, len(problem.variables)
    added, variables, edges = new_nodes(count), new_variables(first + count), edges.copy()
    added["op"], variables["lower"], variables["upper"] = Op.VARIABLE, -np.inf, np.inf
    variables[:first], objectives = problem.variables, problem.objectives.copy()
    for referring in (edges["child"], problem.rows["node"], problem.domains["node"], objectives):
        referring[referring >= first] += count
    graph = ExpressionGraph(np.concatenate([nodes[:first], added, nodes[first:]]), edges)
    return replace(problem, graph=graph, variables=variables, objectives=objectives)


def with_pairs(
    graph: ExpressionGraph, left: Indices, right: Indices, weight: float
) -> tuple[ExpressionGraph, Indices]:
    """With a sum of each left node and so many times its right one, and those sums."""
    count = len(left)
    sums, weights = np.tile(np.arange(count), 2), np.repeat([1.0, weight], count)
    return extended(graph, sums, as_indices(left, right), weights, np.zeros(count))


def with_products(
    graph: ExpressionGraph, left: Indices, right: Indices
) -> tuple[ExpressionGraph, Indices]:
    graph, added = with_pairs(graph, left, right, 1.0)
    graph.nodes["op"][added] = Op.MULTIPLY
    return graph, added


def with_sum(
    graph: ExpressionGraph, nodes: Indices, weights: np.ndarray
) -> tuple[ExpressionGraph, Indices]:
    return extended(graph, np.zeros(len(nodes), int), nodes, weights, np.zeros(1))
