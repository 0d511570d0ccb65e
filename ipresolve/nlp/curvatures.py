"""The second derivatives of each operator in its own arguments. A kink or a jump has none."""

import math

from ipresolve.interval.operators import Op, is_unary
from ipresolve.nlp.external.calling import call_second_derivative
from ipresolve.nlp.external.sites import Calls
from ipresolve.nlp.slopes import unary_derivative
from ipresolve.problem.graph import ExpressionGraph, Floats, operands
from ipresolve.runtime.kernels.decorators import compiled


@compiled
def second_derivative(
    graph: ExpressionGraph, calls: Calls, values: Floats, index: int, one: int, other: int
) -> float:
    op = graph.nodes[index].op
    if op == Op.OPAQUE:
        return call_second_derivative(graph, calls, values, index, one, other)
    left, right = operands(graph, index)
    if is_unary(op):
        return _unary_second_derivative(op, values[left], values[index])
    return _binary_second_derivative(op, values[left], values[right], values[index], one + other)


@compiled
def _binary_second_derivative(op: int, x: float, y: float, z: float, order_in_y: int) -> float:
    """Differentiate z = op(x, y) twice: `order_in_y` times in y, and otherwise in x."""
    if op == Op.MULTIPLY:
        return 1.0 if order_in_y == 1 else 0.0
    if op == Op.DIVIDE:
        return (0.0, -1 / (y * y), 2 * z / (y * y))[order_in_y]
    if op != Op.POWER:
        return 0.0
    if order_in_y == 0:
        return y * (y - 1) * math.pow(x, y - 2) if y * (y - 1) else 0.0
    if x == 0 and y > 1:
        return 0.0
    log_x = math.log(x)
    return math.pow(x, y - 1) * (1 + y * log_x) if order_in_y == 1 else z * log_x * log_x


@compiled
def _unary_second_derivative(op: int, x: float, z: float) -> float:
    first = unary_derivative(op, x, z)
    if op == Op.EXP or op == Op.SINH or op == Op.COSH:
        return z
    if op == Op.SIN or op == Op.COS:
        return -z
    if op == Op.LOG or op == Op.LOG10:
        return -first / x
    if op == Op.SQRT:
        return -first / (2 * x)
    if op == Op.TAN or op == Op.TANH:
        return (2 if op == Op.TAN else -2) * z * first
    if op == Op.ATAN or op == Op.ATANH:
        return (-2 if op == Op.ATAN else 2) * x * first * first
    if op == Op.ASIN or op == Op.ACOS:
        return x * first * first * first
    return -x * first * first * first if op == Op.ASINH or op == Op.ACOSH else 0.0
