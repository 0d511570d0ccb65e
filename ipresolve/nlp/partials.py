"""The derivatives of each operator z = op(x) or z = op(x, y). At a kink they are one-sided."""

import math

from ipresolve.interval.operators import Op, is_unary
from ipresolve.nlp.external.calling import call_derivative, call_second_derivative
from ipresolve.nlp.external.sites import Calls
from ipresolve.problem.graph import ExpressionGraph, Floats, operands
from ipresolve.runtime.kernels.decorators import compiled


@compiled
def store_partials(
    graph: ExpressionGraph, calls: Calls, values: Floats, index: int, partials: Floats
) -> None:
    """Store a node's derivative with respect to each child at the position of that edge."""
    node = graph.nodes[index]
    if node.op == Op.SUM:
        for position in range(node.first, node.end):
            partials[position] = graph.edges[position].weight
    elif node.op == Op.IF:
        taken = 1.0 if values[graph.edges[node.first].child] else 0.0
        partials[node.first + 1], partials[node.first + 2] = taken, 1 - taken
    elif node.op == Op.OPAQUE:
        for position in range(node.first, node.end):
            partials[position] = call_derivative(graph, calls, values, index, position - node.first)
    elif node.op >= Op.MULTIPLY:
        left, right = operands(graph, index)
        if is_unary(node.op):
            partials[node.first] = unary_derivative(node.op, values[left], values[index])
        else:
            both = _binary_partials(node.op, values[left], values[right], values[index])
            partials[node.first], partials[node.first + 1] = both


@compiled
def _binary_partials(op: int, x: float, y: float, z: float) -> tuple[float, float]:
    """Return the derivatives of z = op(x, y) in x and in y. They are 0 for a step function."""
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
def unary_derivative(op: int, x: float, z: float) -> float:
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
