"""The value of every node at a point, and the rounding error of that value."""

import math
from typing import NamedTuple

import numpy as np

from ipresolve.interval.operators import Op, apply, is_steep
from ipresolve.interval.rounding import EPSILON
from ipresolve.nlp.external.calling import call_value
from ipresolve.nlp.external.guard import guarded
from ipresolve.nlp.external.sites import Calls, calls_in
from ipresolve.nlp.partials import store_partials
from ipresolve.problem.graph import ExpressionGraph, Floats, Indices, Mask, as_indices, operands
from ipresolve.problem.problem import Opaque, Problem
from ipresolve.runtime.kernels.decorators import compiled, kernel

_POLE_DISTANCE = 1e-5  # a relative change of the variables that would take a denominator to zero


def values_at(problem: Problem, point: Floats) -> Floats:
    """Return each node's value, or NaN where it is undefined or isn't a number."""
    return evaluate(problem.graph, problem.opaques, point)


def evaluate(
    graph: ExpressionGraph, opaques: list[Opaque], point: Floats, smoothly: bool = False
) -> Floats:
    """Evaluate all nodes. With `smoothly`, an infinite first or second derivative gives NaN."""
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
    """Compute a node's value from its children's. A variable keeps the one that it has."""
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


class Rounding(NamedTuple):
    noise: Floats  # by node: a first-order bound on the error of its value
    is_at_a_pole: Mask  # by node: such as 0/0, where its derivatives are noise too
    partials: Floats  # by edge: the derivative of the parent with respect to the child


def rounding_at(problem: Problem, values: Floats) -> Rounding:
    graph, count = problem.graph, len(values)
    found = Rounding(np.zeros(count), np.zeros(count, bool), np.zeros(len(graph.edges)))
    _fill_rounding(graph, calls_in(graph, problem.opaques), values, found)
    return found


def term_sizes(graph: ExpressionGraph, roots: Indices, values: Floats) -> Floats:
    """Return for each root the sum of the magnitudes of its terms, or 0 if it is not a sum."""
    sizes = np.zeros(len(roots))
    _fill_term_sizes(graph, as_indices(roots), values, sizes)
    return sizes


@kernel
def _fill_term_sizes(graph: ExpressionGraph, roots: Indices, values: Floats, sizes: Floats) -> None:
    for place in range(len(roots)):
        sizes[place] = term_size(graph, values, roots[place])


@compiled
def term_size(graph: ExpressionGraph, values: Floats, index: int) -> float:
    node, total = graph.nodes[index], 0.0
    for position in range(node.first, node.end if node.op == Op.SUM else node.first):
        total += abs(graph.edges[position].weight * values[graph.edges[position].child])
    return total


@guarded
@kernel
def _fill_rounding(graph: ExpressionGraph, calls: Calls, values: Floats, found: Rounding) -> None:
    for index in range(len(graph.nodes)):
        node, noise = graph.nodes[index], EPSILON * abs(values[index])
        store_partials(graph, calls, values, index, found.partials)
        for position in range(node.first, node.end):
            child, partial = graph.edges[position].child, abs(found.partials[position])
            if 0 < partial < math.inf and found.noise[child] < math.inf:
                noise += partial * found.noise[child]
                found.is_at_a_pole[index] |= found.is_at_a_pole[child]
        found.noise[index] = noise
        if node.op == Op.DIVIDE or node.op == Op.POWER:
            left, right = operands(graph, index)
            denominator = right if node.op == Op.DIVIDE else left
            is_lost = _POLE_DISTANCE * found.noise[denominator] > EPSILON * abs(values[denominator])
            found.is_at_a_pole[index] |= is_lost and (node.op == Op.DIVIDE or values[right] < 0)
