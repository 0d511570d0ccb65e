"""Nodes that are added to a graph from Python, as they come. Simplifying them is left for later."""

import numpy as np

from ipresolve.interval.ball import ONE, ZERO, Ball
from ipresolve.interval.operators import Op
from ipresolve.problem.graph import EDGE, NODE, NONE, ExpressionGraph

Term = tuple[int, float, float]  # a child, its weight, and the weight's error


class Sketch:
    def __init__(self, graph: ExpressionGraph) -> None:
        self._base = graph
        self._nodes: list[tuple[object, ...]] = []
        self._edges: list[Term] = []

    @property
    def graph(self) -> ExpressionGraph:
        nodes, edges = np.array(self._nodes, NODE), np.array(self._edges, EDGE)
        return ExpressionGraph(
            np.append(self._base.nodes, nodes), np.append(self._base.edges, edges)
        )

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
