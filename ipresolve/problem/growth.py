"""Adding variables and nodes to a problem. Simplifying them is left for later."""

from dataclasses import replace

import numpy as np

from ipresolve.interval.ball import ONE, ZERO, Ball
from ipresolve.interval.operators import Op
from ipresolve.problem.graph import (
    EDGE,
    NODE,
    NONE,
    ExpressionGraph,
    as_indices,
    new_nodes,
    with_sums,
)
from ipresolve.problem.prepare import new_variables
from ipresolve.problem.problem import Problem
from ipresolve.runtime.arrays import Indices

Term = tuple[int, float, float]  # a child, its weight, and the weight's error


def with_variables(problem: Problem, count: int) -> Problem:
    """Return a copy with `count` more free variables. No variable may be eliminated yet."""
    problem, first = problem.copy(), len(problem.variables)
    nodes, edges = problem.graph.nodes, problem.graph.edges.copy()
    added, variables = new_nodes(count), new_variables(first + count)
    added["op"], variables["lower"], variables["upper"] = Op.VARIABLE, -np.inf, np.inf
    variables[:first] = problem.variables
    objectives = problem.objectives.copy()
    for referring in (edges["child"], problem.rows["node"], problem.domains["node"], objectives):
        referring[referring >= first] += count
    graph = ExpressionGraph(np.concatenate([nodes[:first], added, nodes[first:]]), edges)
    return replace(problem, graph=graph, variables=variables, objectives=objectives)


def with_pairs(
    graph: ExpressionGraph, left: Indices, right: Indices, weight: float
) -> tuple[ExpressionGraph, Indices]:
    """Return the graph with a node `left + weight * right` for each pair, and those nodes."""
    count = len(left)
    sums, weights = np.tile(np.arange(count), 2), np.repeat([1.0, weight], count)
    return with_sums(graph, sums, as_indices(left, right), weights, np.zeros(count))


def with_products(
    graph: ExpressionGraph, left: Indices, right: Indices
) -> tuple[ExpressionGraph, Indices]:
    graph, added = with_pairs(graph, left, right, 1.0)
    graph.nodes["op"][added] = Op.MULTIPLY
    return graph, added


def with_sum(
    graph: ExpressionGraph, nodes: Indices, weights: np.ndarray
) -> tuple[ExpressionGraph, Indices]:
    return with_sums(graph, np.zeros(len(nodes), int), nodes, weights, np.zeros(1))


class GraphDraft:
    """A graph to which Python code appends nodes one at a time."""

    def __init__(self, graph: ExpressionGraph) -> None:
        self._base = graph
        self._nodes: list[tuple[object, ...]] = []
        self._edges: list[Term] = []

    @property
    def graph(self) -> ExpressionGraph:
        nodes = np.append(self._base.nodes, np.array(self._nodes, NODE))
        return ExpressionGraph(nodes, np.append(self._base.edges, np.array(self._edges, EDGE)))

    def constant(self, value: Ball) -> int:
        return self._add(Op.CONSTANT, [], value)

    def sum(self, terms: list[Term], offset: Ball = ZERO) -> int:
        return self._add(Op.SUM, terms, offset)

    def scaled(self, child: int, factor: float) -> int:
        return child if factor == 1 else self.sum([(child, factor, 0.0)])

    def apply(self, op: int, *children: int) -> int:
        return self._add(op, [(child, *ONE) for child in children], ZERO)

    def _add(self, op: int, terms: list[Term], value: Ball) -> int:
        first = len(self._base.edges) + len(self._edges)
        self._nodes.append((op, False, first, first + len(terms), NONE, *value))
        self._edges += terms
        return len(self._base.nodes) + len(self._nodes) - 1
