"""The second derivatives of each operator in its own arguments. A kink or a jump has none."""

import math

from ipresolve.interval.operators import Op, is_unary
from ipresolve.nlp.external.calling import call_curvature
from ipresolve.nlp.external.sites import Calls
from ipresolve.nlp.slopes import unary_slope
from ipresolve.problem.graph import ExpressionGraph, Floats, operands
from ipresolve.runtime.kernels.decorators import compiled


@compiled
def curvature(
    graph: ExpressionGraph, calls: Calls, values: Floats, index: int, one: int, other: int
) -> float:
    op = graph.nodes[index].op
    if op == Op.OPAQUE:
        return call_curvature(graph, calls, values, index, one, other)
    left, right = operands(graph, index)
    if is_unary(op):
        return _of_unary(op, values[left], values[index])
    return _of_binary(op, values[left], values[right], values[index], one + other)


@compiled
def _of_binary(op: int, x: float, y: float, z: float, in_y: int) -> float:
    """`in_y` counts the derivatives that are taken in y."""
    if op == Op.MULTIPLY:
        return 1.0 if in_y == 1 else 0.0
    if op == Op.DIVIDE:
        return (0.0, -1 / (y * y), 2 * z / (y * y))[in_y]
    if op != Op.POWER:
        return 0.0
    if in_y == 0:
        return y * (y - 1) * math.pow(x, y - 2) if y * (y - 1) else 0.0
    if x == 0 and y > 1:
        return 0.0
    logarithm = math.log(x)
    return math.pow(x, y - 1) * (1 + y * logarithm) if in_y == 1 else z * logarithm * logarithm


@compiled
def _of_unary(op: int, x: float, z: float) -> float:
    slope = unary_slope(op, x, z)
    if op == Op.EXP or op == Op.SINH or op == Op.COSH:
        return z
    if op == Op.SIN or op == Op.COS:
        return -z
    if op == Op.LOG or op == Op.LOG10:
        return -slope / x
    if op == Op.SQRT:
        return -slope / (2 * x)
    if op == Op.TAN or op == Op.TANH:
        return (2 if op == Op.TAN else -2) * z * slope
    if op == Op.ATAN or op == Op.ATANH:
        return (-2 if op == Op.ATAN else 2) * x * slope * slope
    if op == Op.ASIN or op == Op.ACOS:
        return x * slope * slope * slope
    return -x * slope * slope * slope if op == Op.ASINH or op == Op.ACOSH else 0.0
