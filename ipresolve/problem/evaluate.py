"""The value of every node at a point."""

import math
from numbers import Real

import numpy as np

from ipresolve.interval.operators import Op, apply, is_steep
from ipresolve.problem.graph import Floats, Graph, operands
from ipresolve.problem.problem import Opaque
from ipresolve.runtime.kernels.decorators import compiled, kernel


def evaluate(graph: Graph, opaques: list[Opaque], point: Floats, smoothly: bool = False) -> Floats:
    """Values by node: NaN where a node is undefined, or isn't a number.

    With `smoothly`, also where its first or second derivative is infinite.
    """
    values = np.empty(len(graph.nodes))
    values[: len(point)] = point
    done = 0
    for index in np.flatnonzero(graph.nodes["op"] == Op.OPAQUE).tolist():
        _evaluate_range(graph, values, done, index, smoothly)
        values[index] = evaluate_opaque(graph, opaques, index, values)
        done = index + 1
    _evaluate_range(graph, values, done, len(values), smoothly)
    return values


def evaluate_opaque(graph: Graph, opaques: list[Opaque], index: int, values: Floats) -> float:
    node = graph.nodes[index]
    arguments: list[object] = []
    for child in graph.edges["child"][node["first"] : node["end"]]:
        inner = graph.nodes[child]
        if inner["op"] == Op.OPAQUE and inner["first"] == inner["end"]:
            arguments.append(opaques[int(inner["value"])].evaluate([]))
        elif math.isnan(values[child]):
            return math.nan
        else:
            arguments.append(float(values[child]))
    try:
        value = opaques[int(node["value"])].evaluate(arguments)
    except Exception:  # The user's function may refuse a point in any way that it likes.
        return math.nan
    return float(value) if isinstance(value, Real) else math.nan


@kernel
def _evaluate_range(graph: Graph, values: Floats, first: int, end: int, smoothly: bool) -> None:
    for index in range(first, end):
        values[index] = value_of(graph, values, index)
        if smoothly and graph.nodes[index].op >= Op.MULTIPLY:
            left, right = operands(graph, index)
            if is_steep(graph.nodes[index].op, values[left], values[right]):
                values[index] = math.nan


@compiled
def value_of(graph: Graph, values: Floats, index: int) -> float:
    """From its children's. A variable or an opaque node keeps the one that it has."""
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
    if node.op == Op.VARIABLE or node.op == Op.OPAQUE:
        return values[index]
    left, right = operands(graph, index)
    return apply(node.op, values[left], values[right])
