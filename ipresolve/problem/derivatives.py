"""First derivatives at a point. At a kink they are those of one side."""

import math
from typing import Any

import numpy as np
import scipy

from ipresolve.interval.operators import Op, is_unary
from ipresolve.problem.evaluate import evaluate_opaque
from ipresolve.problem.graph import Floats, Graph, Indices, edges_of, operands
from ipresolve.problem.problem import Opaque, Problem
from ipresolve.runtime.kernels.decorators import compiled, kernel

# The cube root of the rounding error, which is best for central differences.
_STEP = 6e-6


def jacobian(problem: Problem, roots: Indices, values: Floats) -> Any:
    """A sparse row for each root, given every node's value. Entries may be infinite or NaN."""
    graph, count = problem.graph, len(problem.variables)
    size, (parents, positions) = len(graph.nodes), edges_of(graph, np.arange(len(graph.nodes)))
    slopes = _edge_slopes(problem, values)[positions]
    children, used = graph.edges["child"][positions], slopes != 0
    steps = scipy.sparse.csr_array((slopes[used], (parents[used], children[used])), (size, size))
    # The chain rule, one level of the graph at a time.
    start = np.ones(len(roots)), roots, np.arange(len(roots) + 1)
    level = scipy.sparse.csr_array(start, (len(roots), size))
    found: list[tuple[Floats, Indices, Indices]] = []
    while level.nnz or not found:
        is_variable = level.indices < count
        rows = np.repeat(np.arange(len(roots)), np.diff(level.indptr))
        found.append((level.data[is_variable], rows[is_variable], level.indices[is_variable]))
        level = level @ steps
    data, rows, columns = map(np.concatenate, zip(*found, strict=True))
    return scipy.sparse.csr_array((data, (rows, columns)), (len(roots), count))


def small_jacobian(problem: Problem, roots: Indices, values: Floats) -> Floats:
    """As a dense array, without the cost of setting up sparse ones."""
    graph, count = problem.graph, len(problem.variables)
    gradients = np.eye(len(graph.nodes), count)
    _chain_forward(graph, _edge_slopes(problem, values), gradients, count)
    return gradients[roots]


def _edge_slopes(problem: Problem, values: Floats) -> Floats:
    graph, slopes = problem.graph, np.zeros(len(problem.graph.edges))
    for index in np.flatnonzero(graph.nodes["op"] == Op.OPAQUE).tolist():
        note_opaque_slopes(graph, problem.opaques, index, values, slopes)
    _note_all_slopes(graph, values, slopes)
    return slopes


@kernel
def _chain_forward(graph: Graph, slopes: Floats, gradients: Floats, width: int) -> None:
    for index in range(len(graph.nodes)):
        for position in range(graph.nodes[index].first, graph.nodes[index].end):
            child, slope = graph.edges[position].child, slopes[position]
            for column in range(width if slope != 0 else 0):
                if gradients[child, column] != 0:
                    gradients[index, column] += slope * gradients[child, column]


@kernel
def _note_all_slopes(graph: Graph, values: Floats, slopes: Floats) -> None:
    for index in range(len(graph.nodes)):
        note_slopes(graph, index, values, slopes)


@compiled
def note_slopes(graph: Graph, index: int, values: Floats, slopes: Floats) -> None:
    """By edge: those of a node in its children, unless it is opaque."""
    node = graph.nodes[index]
    if node.op == Op.SUM:
        for position in range(node.first, node.end):
            slopes[position] = graph.edges[position].weight
    elif node.op == Op.IF:
        taken = 1.0 if values[graph.edges[node.first].child] else 0.0
        slopes[node.first + 1], slopes[node.first + 2] = taken, 1 - taken
    elif node.op >= Op.MULTIPLY:
        left, right = operands(graph, index)
        if is_unary(node.op):
            slopes[node.first] = _unary_slope(node.op, values[left], values[index])
        else:
            both = _binary_slopes(node.op, values[left], values[right], values[index])
            slopes[node.first], slopes[node.first + 1] = both


@compiled
def _binary_slopes(op: int, x: float, y: float, z: float) -> tuple[float, float]:
    """In x and in y, where the value is z. A jump has none."""
    if op == Op.MULTIPLY:
        return y, x
    if op == Op.DIVIDE:
        return 1 / y, -z / y
    if op == Op.POWER:
        return (y * math.pow(x, y - 1) if y else 0.0), (z * math.log(x) if z else 0.0)
    if op == Op.MIN or op == Op.MAX:
        return (1.0, 0.0) if z == x else (0.0, 1.0)
    return 0.0, 0.0


@compiled
def _unary_slope(op: int, x: float, z: float) -> float:
    if op == Op.EXP:
        return z
    if op == Op.LOG or op == Op.LOG10:
        return 1 / (x if op == Op.LOG else x * math.log(10.0))
    if op == Op.SQRT:
        return 0.5 / z
    if op == Op.ASIN or op == Op.ACOS:
        return (1 if op == Op.ASIN else -1) / math.sqrt(1 - x * x)
    if op == Op.ATAN or op == Op.ATANH:
        return 1 / (1 + x * x if op == Op.ATAN else 1 - x * x)
    if op == Op.SINH or op == Op.COSH:
        return math.cosh(x) if op == Op.SINH else math.sinh(x)
    if op == Op.TAN or op == Op.TANH:
        return 1 + z * z if op == Op.TAN else 1 - z * z
    if op == Op.ASINH or op == Op.ACOSH:
        return 1 / (math.cosh(z) if op == Op.ASINH else math.sqrt(x * x - 1))
    if op == Op.SIN or op == Op.COS:
        return math.cos(x) if op == Op.SIN else -math.sin(x)
    return x / z if op == Op.ABS and z else 0.0


def note_opaque_slopes(
    graph: Graph, opaques: list[Opaque], index: int, values: Floats, slopes: Floats
) -> None:
    with np.errstate(all="ignore"):
        for position in range(graph.nodes["first"][index], graph.nodes["end"][index]):
            slopes[position] = _difference(graph, opaques, index, position, values)


def _difference(
    graph: Graph, opaques: list[Opaque], index: int, position: int, values: Floats
) -> float:
    """For one argument of an external function. It is one-sided at the edge of the domain."""
    nodes, children = graph.nodes, graph.edges["child"]
    child = children[position]
    is_fixed = nodes[child]["op"] != Op.VARIABLE and nodes[child]["first"] == nodes[child]["end"]
    if is_fixed or child in children[nodes[index]["first"] : position]:
        return 0.0
    centre, samples = values[child], []
    step = _STEP * max(abs(centre), 1e-3)
    for x in (centre - step, centre + step):
        values[child] = x
        value = evaluate_opaque(graph, opaques, index, values)
        samples.append((centre, values[index]) if np.isnan(value) else (x, value))
    values[child] = centre
    run, rise = np.subtract(samples[1], samples[0])
    return float(rise / run)
