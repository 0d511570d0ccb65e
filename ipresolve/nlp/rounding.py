"""How large the terms of a node are, and where its value is lost in rounding."""

import math
from typing import NamedTuple

import numpy as np

from ipresolve.interval.operators import Op
from ipresolve.nlp.external.guard import guarded
from ipresolve.nlp.external.sites import Calls, calls_in
from ipresolve.nlp.slopes import note_slopes
from ipresolve.problem.graph import ExpressionGraph, Floats, Indices, Mask, as_indices, operands
from ipresolve.problem.problem import Problem
from ipresolve.runtime.kernels.decorators import compiled, kernel

_EPSILON = 2.0**-52
_AT_A_POLE = 1e-5  # a relative change of the variables that would take a denominator to zero


class Rounding(NamedTuple):
    noise: Floats  # by node: a first-order bound on the error of its value
    is_at_a_pole: Mask  # by node: such as 0/0, where its slopes are noise too
    slopes: Floats  # by edge: of a node in that child


def rounding_at(problem: Problem, values: Floats) -> Rounding:
    graph, count = problem.graph, len(values)
    found = Rounding(np.zeros(count), np.zeros(count, bool), np.zeros(len(graph.edges)))
    _propagate(graph, calls_in(graph, problem.opaques), values, found)
    return found


def term_sizes(graph: ExpressionGraph, roots: Indices, values: Floats) -> Floats:
    """By root: the sum of the magnitudes of its terms, or 0 if it is no sum."""
    sizes = np.zeros(len(roots))
    _note_term_sizes(graph, as_indices(roots), values, sizes)
    return sizes


@kernel
def _note_term_sizes(graph: ExpressionGraph, roots: Indices, values: Floats, sizes: Floats) -> None:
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
def _propagate(graph: ExpressionGraph, calls: Calls, values: Floats, found: Rounding) -> None:
    for index in range(len(graph.nodes)):
        node, noise = graph.nodes[index], _EPSILON * abs(values[index])
        note_slopes(graph, calls, values, index, found.slopes)
        for position in range(node.first, node.end):
            child, slope = graph.edges[position].child, abs(found.slopes[position])
            if 0 < slope < math.inf and found.noise[child] < math.inf:
                noise += slope * found.noise[child]
                found.is_at_a_pole[index] |= found.is_at_a_pole[child]
        found.noise[index] = noise
        if node.op == Op.DIVIDE or node.op == Op.POWER:
            left, right = operands(graph, index)
            below = right if node.op == Op.DIVIDE else left
            is_lost = _AT_A_POLE * found.noise[below] > _EPSILON * abs(values[below])
            found.is_at_a_pole[index] |= is_lost and (node.op == Op.DIVIDE or values[right] < 0)
