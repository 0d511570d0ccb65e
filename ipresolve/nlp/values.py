"""The value of every node at a point."""

import math

import numpy as np

from ipresolve.interval.operators import Op, apply, is_steep
from ipresolve.nlp.external.calling import call_value
from ipresolve.nlp.external.guard import guarded
from ipresolve.nlp.external.sites import Calls, calls_in
from ipresolve.problem.graph import ExpressionGraph, Floats, operands
from ipresolve.problem.problem import Opaque, Problem
from ipresolve.runtime.kernels.decorators import compiled, kernel


def values_at(problem: Problem, point: Floats) -> Floats:
    """By node: NaN where a node is undefined, or isn't a number."""
    return evaluate(problem.graph, problem.opaques, point)


def evaluate(
    graph: ExpressionGraph, opaques: list[Opaque], point: Floats, smoothly: bool = False
) -> Floats:
    """With `smoothly`, a node is also NaN where its first or second derivative is infinite."""
    values = np.empty(len(graph.nodes))
    values[: len(point)] = point
    _evaluate_all(graph, calls_in(graph, opaques), values, smoothly)
    return values


@guarded
@kernel
def _evaluate_all(graph: ExpressionGraph, calls: Calls, values: Floats, smoothly: bool) -> None:
    for index in range(len(values)):
        values[index] = value_of(graph, calls, values, index)
        if smoothly and graph.nodes[index].op >= Op.MULTIPLY:
            left, right = operands(graph, index)
            if is_steep(graph.nodes[index].op, values[left], values[right]):
                values[index] = math.nan


@compiled
def value_of(graph: ExpressionGraph, calls: Calls, values: Floats, index: int) -> float:
    """From its children's. A variable keeps the one that it has."""
    node = graph.nodes[index]
    if node.op == Op.CONSTANT or node.op == Op.SUM:
        total = 0.0
        for position in range(node.first, node.end):
            total += graph.edges[position].weight * values[graph.edges[position].child]
        return total + node.value
    if node.op == Op.IF:
        condition = values[graph.edges[node.first].child]
        branch = graph.edges[node.first + (1 if condition else 2)].child
        return math.nan if math.isnan(condition) else values[branch]
    if node.op == Op.VARIABLE:
        return values[index]
    if node.op == Op.OPAQUE:
        return call_value(graph, calls, values, index)
    left, right = operands(graph, index)
    return apply(node.op, values[left], values[right])
