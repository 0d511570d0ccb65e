"""Enclosures of each operator's derivatives. They hold one-sidedly at a kink."""

from ipresolve.interval.arithmetic import (
    ENTIRE,
    Interval,
    add,
    contains,
    divide,
    is_empty,
    multiply,
    negate,
)
from ipresolve.interval.elementary import LOG_OF_TEN, monotone, periodic
from ipresolve.interval.operators import Op, jumps
from ipresolve.interval.power import power
from ipresolve.interval.rules import is_defined
from ipresolve.runtime.kernels.decorators import compiled

_ONE, _TWO, _ZERO_TO_ONE = (1.0, 1.0), (2.0, 2.0), (0.0, 1.0)


@compiled
def slope(op: int, z: Interval, x: Interval, y: Interval, which: int) -> Interval:
    """Enclose the derivative in x (`which` is 0) or in y (1), where z encloses the values.

    The enclosure is one-sided at a kink, and ENTIRE across a gap, a pole or a jump.
    """
    if jumps(op) or not is_defined(op, x, y) or (op == Op.TAN and z == ENTIRE):
        return ENTIRE
    result = _unary_derivative(op, z, x) if op >= Op.EXP else _binary_derivative(op, z, x, y, which)
    return ENTIRE if is_empty(result) else result


@compiled
def _binary_derivative(op: int, z: Interval, x: Interval, y: Interval, which: int) -> Interval:
    if op == Op.MULTIPLY:
        return y if which == 0 else x
    if op == Op.DIVIDE:
        return divide(_ONE if which == 0 else negate(z), y)
    if op != Op.POWER:
        return _ZERO_TO_ONE
    if x[0] <= 0 and (which == 1 or contains(y, 0.0)):
        return ENTIRE
    if which == 1:
        return multiply(z, monotone(Op.LOG, x))
    return multiply(y, power(x, add(y, negate(_ONE))))


@compiled
def _unary_derivative(op: int, z: Interval, x: Interval) -> Interval:
    if op == Op.EXP:
        return z
    if op == Op.LOG or op == Op.LOG10:
        return divide(_ONE, x if op == Op.LOG else multiply(x, LOG_OF_TEN))
    if op == Op.SQRT:
        return divide((0.5, 0.5), z)
    if op == Op.ABS:
        return (1.0 if x[0] >= 0 else -1.0), (1.0 if x[1] > 0 or x[0] >= 0 else -1.0)
    if op == Op.SIN or op == Op.COS:
        return periodic(Op.COS, x) if op == Op.SIN else negate(periodic(Op.SIN, x))
    if op == Op.COSH:
        return monotone(Op.SINH, x)
    # The rest are 1 plus or minus a square, or its root, or the reciprocal of either.
    square = power(z if op == Op.SINH or op == Op.TAN or op == Op.TANH else x, _TWO)
    is_sum = op == Op.SINH or op == Op.TAN or op == Op.ATAN or op == Op.ASINH
    term = add(_ONE, square if is_sum else negate(square))
    if op == Op.TAN or op == Op.TANH:
        return term
    if op == Op.ATAN or op == Op.ATANH:
        return divide(_ONE, term)
    term = monotone(Op.SQRT, negate(term) if op == Op.ACOSH else term)
    return term if op == Op.SINH else divide(negate(_ONE) if op == Op.ACOS else _ONE, term)
