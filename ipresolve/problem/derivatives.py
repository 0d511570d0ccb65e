"""First derivatives at a point. At a kink they are those of one side."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from ipresolve.interval.operators import Op
from ipresolve.problem.evaluate import evaluate_opaque
from ipresolve.problem.graph import Floats, Indices, edges_of
from ipresolve.problem.problem import Problem

# The slope in each argument, from the arguments x and y and the value z. A jump has none.
_SLOPES: dict[int, Callable[[Any, Any, Any], tuple[Any, ...]]] = {
    Op.MULTIPLY: lambda x, y, z: (y, x),
    Op.DIVIDE: lambda x, y, z: (1 / y, -z / y),
    Op.POWER: lambda x, y, z: (y * x ** np.where(y, y - 1, 0), np.where(z, z * np.log(x), 0)),
    Op.MIN: lambda x, y, z: (x <= y, x > y),
    Op.MAX: lambda x, y, z: (x >= y, x < y),
    Op.EXP: lambda x, y, z: (z,),
    Op.LOG: lambda x, y, z: (1 / x,),
    Op.LOG10: lambda x, y, z: (1 / (x * np.log(10)),),
    Op.SQRT: lambda x, y, z: (0.5 / z,),
    Op.ASIN: lambda x, y, z: (1 / np.sqrt(1 - x * x),),
    Op.ACOS: lambda x, y, z: (-1 / np.sqrt(1 - x * x),),
    Op.ATAN: lambda x, y, z: (1 / (1 + x * x),),
    Op.SINH: lambda x, y, z: (np.cosh(x),),
    Op.COSH: lambda x, y, z: (np.sinh(x),),
    Op.TANH: lambda x, y, z: (1 - z * z,),
    Op.ASINH: lambda x, y, z: (1 / np.hypot(x, 1),),
    Op.ACOSH: lambda x, y, z: (1 / np.sqrt(x * x - 1),),
    Op.ATANH: lambda x, y, z: (1 / (1 - x * x),),
    Op.ABS: lambda x, y, z: (np.sign(x),),
    Op.SIN: lambda x, y, z: (np.cos(x),),
    Op.COS: lambda x, y, z: (-np.sin(x),),
    Op.TAN: lambda x, y, z: (1 + z * z,),
}
# The cube root of the rounding error, which is best for central differences.
_STEP = 6e-6


def jacobian(problem: Problem, roots: Indices, values: Floats) -> Any:
    """A sparse row for each root, given every node's value. Entries may be infinite or NaN."""
    graph, count = problem.graph, len(problem.variables)
    size, (parents, positions) = len(graph.nodes), edges_of(graph, np.arange(len(graph.nodes)))
    with np.errstate(all="ignore"):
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


def _edge_slopes(problem: Problem, values: Floats) -> Floats:
    nodes, edges = problem.graph
    ops, firsts, children = nodes["op"].copy(), nodes["first"], edges["child"]
    slopes = np.zeros(len(edges))
    for op in np.flatnonzero(np.bincount(ops)).tolist():
        chosen = np.flatnonzero(ops == op)
        first = firsts[chosen]
        if op == Op.SUM:
            positions = edges_of(problem.graph, chosen)[1]
            slopes[positions] = edges["weight"][positions]
        elif op == Op.IF:
            slopes[first + np.where(values[children[first]], 1, 2)] = 1.0
        elif op == Op.OPAQUE:
            for index in chosen.tolist():
                for position in range(firsts[index], nodes["end"][index]):
                    slopes[position] = _difference(problem, index, position, values)
        elif op in _SLOPES:
            x, y = values[children[first]], values[children[nodes["end"][chosen] - 1]]
            for offset, slope in enumerate(_SLOPES[op](x, y, values[chosen])):
                slopes[first + offset] = slope
    return slopes


def _difference(problem: Problem, index: int, position: int, values: Floats) -> float:
    """For one argument of an external function. It is one-sided at the edge of the domain."""
    nodes, children = problem.graph.nodes, problem.graph.edges["child"]
    child = children[position]
    is_fixed = nodes[child]["op"] != Op.VARIABLE and nodes[child]["first"] == nodes[child]["end"]
    if is_fixed or child in children[nodes[index]["first"] : position]:
        return 0.0
    centre, samples = values[child], []
    step = _STEP * max(abs(centre), 1e-3)
    for x in (centre - step, centre + step):
        values[child] = x
        value = evaluate_opaque(problem.graph, problem.opaques, index, values)
        samples.append((centre, values[index]) if np.isnan(value) else (x, value))
    values[child] = centre
    run, rise = np.subtract(samples[1], samples[0])
    return float(rise / run)
