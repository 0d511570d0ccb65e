"""The interval rules of every unary and binary operator: forward, backward, domain and derivative.

Arguments are never empty. A unary operator ignores y.
"""

import numpy as np

from ipresolve.interval.arithmetic import (
    EMPTY,
    ENTIRE,
    Interval,
    absolute,
    absolute_backward,
    add,
    contains,
    divide,
    intersect,
    is_empty,
    is_within,
    multiply,
    multiply_backward,
    negate,
)
from ipresolve.interval.elementary import (
    LOG_OF_TEN,
    domain,
    has_open_domain,
    monotone,
    monotone_inverse,
    periodic,
    periodic_backward,
)
from ipresolve.interval.operators import Op, is_comparison, is_discontinuous, is_unary
from ipresolve.interval.power import base_backward, exponent_backward, power, power_is_defined
from ipresolve.interval.rounding import INF, add_up
from ipresolve.runtime.kernels.decorators import compiled


@compiled
def forward(op: int, x: Interval, y: Interval) -> Interval:
    """Enclose the operator's values on the part of (x, y) where it is defined."""
    if op == Op.MULTIPLY:
        return multiply(x, y)
    if op == Op.DIVIDE:
        return divide(x, y)
    if op == Op.POWER:
        return power(x, y)
    if op == Op.MIN:
        return min(x[0], y[0]), min(x[1], y[1])
    if op == Op.MAX:
        return max(x[0], y[0]), max(x[1], y[1])
    if is_comparison(op):
        return _compare(op, x, y)
    if op == Op.ABS:
        return absolute(x)
    if op == Op.FLOOR:
        return np.floor(x[0]), np.floor(x[1])
    if op == Op.CEIL:
        return np.ceil(x[0]), np.ceil(x[1])
    if op == Op.SIN or op == Op.COS or op == Op.TAN:
        return periodic(op, x)
    return monotone(op, absolute(x) if op == Op.COSH else x)


@compiled
def backward(op: int, z: Interval, x: Interval, y: Interval) -> tuple[Interval, Interval]:
    """Enclose the part of (x, y) where the operator is defined and has a value in z."""
    if is_unary(op):
        return _unary_backward(op, z, x), y
    if op == Op.MULTIPLY:
        return multiply_backward(z, y, x), multiply_backward(z, x, y)
    if op == Op.DIVIDE:
        return intersect(x, multiply(z, y)), multiply_backward(x, z, y)
    if op == Op.POWER:
        return base_backward(z, y, x), y if y[0] == y[1] else exponent_backward(z, x, y)
    if op == Op.MIN:
        return _min_backward(z, y, x), _min_backward(z, x, y)
    if op == Op.MAX:
        z, x, y = negate(z), negate(x), negate(y)
        return negate(_min_backward(z, y, x)), negate(_min_backward(z, x, y))
    return x, y


@compiled
def is_defined(op: int, x: Interval, y: Interval) -> bool:
    """Return whether the operator is defined on all of (x, y). No double is a pole of tan."""
    if op == Op.DIVIDE:
        return not contains(y, 0.0)
    if op == Op.POWER:
        return power_is_defined(x, y)
    allowed = domain(op)
    if has_open_domain(op):
        return allowed[0] < x[0] and (x[1] < allowed[1] or allowed[1] == INF)
    return is_within(x, allowed)


@compiled
def _unary_backward(op: int, z: Interval, x: Interval) -> Interval:
    if op == Op.ABS:
        return absolute_backward(z, x)
    if op == Op.COSH:
        return absolute_backward(monotone(Op.ACOSH, z), x)
    if op == Op.FLOOR:
        return _floor_backward(z, x)
    if op == Op.CEIL:
        return negate(_floor_backward(negate(z), negate(x)))
    if op == Op.SIN or op == Op.COS or op == Op.TAN:
        return periodic_backward(op, z, x)
    return intersect(x, monotone_inverse(op, z))


@compiled
def _floor_backward(z: Interval, x: Interval) -> Interval:
    integers = (np.ceil(z[0]), np.floor(z[1]))
    return EMPTY if is_empty(integers) else intersect(x, (integers[0], add_up(integers[1], 1.0)))


@compiled
def _min_backward(z: Interval, other: Interval, x: Interval) -> Interval:
    return intersect(x, (z[0], z[1] if other[0] > z[1] else INF))


@compiled
def _compare(op: int, x: Interval, y: Interval) -> Interval:
    if op == Op.LESS:
        always, never = x[1] < y[0], x[0] >= y[1]
    elif op == Op.LESS_EQUAL:
        always, never = x[1] <= y[0], x[0] > y[1]
    else:
        always, never = x[0] == y[1] and x[1] == y[0], is_empty(intersect(x, y))
    return (1.0 if always else 0.0), (0.0 if never else 1.0)


_JUST_ONE, _JUST_TWO, _ZERO_TO_ONE = (1.0, 1.0), (2.0, 2.0), (0.0, 1.0)


@compiled
def derivative(op: int, z: Interval, x: Interval, y: Interval, which: int) -> Interval:
    """Enclose the derivative in x (`which` is 0) or in y (1), where z encloses the values.

    The enclosure is one-sided at a kink, and ENTIRE across a gap, a pole or a jump.
    """
    if is_discontinuous(op) or not is_defined(op, x, y) or (op == Op.TAN and z == ENTIRE):
        return ENTIRE
    result = _unary_derivative(op, z, x) if op >= Op.EXP else _binary_derivative(op, z, x, y, which)
    return ENTIRE if is_empty(result) else result


@compiled
def _binary_derivative(op: int, z: Interval, x: Interval, y: Interval, which: int) -> Interval:
    if op == Op.MULTIPLY:
        return y if which == 0 else x
    if op == Op.DIVIDE:
        return divide(_JUST_ONE if which == 0 else negate(z), y)
    if op != Op.POWER:
        return _ZERO_TO_ONE
    if x[0] <= 0 and (which == 1 or contains(y, 0.0)):
        return ENTIRE
    if which == 1:
        return multiply(z, monotone(Op.LOG, x))
    return multiply(y, power(x, add(y, negate(_JUST_ONE))))


@compiled
def _unary_derivative(op: int, z: Interval, x: Interval) -> Interval:
    if op == Op.EXP:
        return z
    if op == Op.LOG or op == Op.LOG10:
        return divide(_JUST_ONE, x if op == Op.LOG else multiply(x, LOG_OF_TEN))
    if op == Op.SQRT:
        return divide((0.5, 0.5), z)
    if op == Op.ABS:
        return (1.0 if x[0] >= 0 else -1.0), (1.0 if x[1] > 0 or x[0] >= 0 else -1.0)
    if op == Op.SIN or op == Op.COS:
        return periodic(Op.COS, x) if op == Op.SIN else negate(periodic(Op.SIN, x))
    if op == Op.COSH:
        return monotone(Op.SINH, x)
    # The rest are 1 plus or minus a square, or its root, or the reciprocal of either.
    square = power(z if op == Op.SINH or op == Op.TAN or op == Op.TANH else x, _JUST_TWO)
    is_sum = op == Op.SINH or op == Op.TAN or op == Op.ATAN or op == Op.ASINH
    term = add(_JUST_ONE, square if is_sum else negate(square))
    if op == Op.TAN or op == Op.TANH:
        return term
    if op == Op.ATAN or op == Op.ATANH:
        return divide(_JUST_ONE, term)
    term = monotone(Op.SQRT, negate(term) if op == Op.ACOSH else term)
    return (
        term if op == Op.SINH else divide(negate(_JUST_ONE) if op == Op.ACOS else _JUST_ONE, term)
    )
