"""Functions that are monotone on their domain. Each runs backward as its inverse runs forward."""

import math

from ipresolve.interval.arithmetic import (
    EMPTY,
    ENTIRE,
    NONNEGATIVE,
    Interval,
    intersect,
    is_empty,
    multiply,
)
from ipresolve.interval.operators import Op, apply_unary
from ipresolve.interval.rounding import INF, around_library, around_sqrt
from ipresolve.runtime.kernels.decorators import compiled

PI = (math.pi, math.nextafter(math.pi, INF))
_HALF_PI = PI[1] / 2
LOG_OF_TEN = (math.nextafter(math.log(10), 0), math.nextafter(math.log(10), INF))


@compiled
def domain(op: int) -> Interval:
    """The closure of a unary operator's domain."""
    if op == Op.LOG or op == Op.LOG10 or op == Op.SQRT:
        return NONNEGATIVE
    if op == Op.ASIN or op == Op.ACOS or op == Op.ATANH:
        return -1.0, 1.0
    return (1.0, INF) if op == Op.ACOSH else ENTIRE


@compiled
def has_open_domain(op: int) -> bool:
    return op == Op.LOG or op == Op.LOG10 or op == Op.ATANH


@compiled
def _codomain(op: int) -> Interval:
    if op == Op.EXP or op == Op.SQRT or op == Op.ACOSH:
        return NONNEGATIVE
    if op == Op.ASIN or op == Op.ATAN:
        return -_HALF_PI, _HALF_PI
    if op == Op.ACOS:
        return 0.0, PI[1]
    if op == Op.TANH or op == Op.SIN or op == Op.COS:
        return -1.0, 1.0
    return (1.0, INF) if op == Op.COSH else ENTIRE


@compiled
def at_point(op: int, x: float) -> Interval:
    """Encloses a function's value at x, or its limit at an open end of its domain."""
    if op == Op.SQRT:
        return around_sqrt(x)
    y = apply_unary(op, x)
    if math.isnan(y):
        y = INF if x > 0 else -INF
    # These functions take a rational value at a rational point only here (log10 aside).
    if (x == 0 and (y == 0 or y == 1)) or (x == 1 and y == 0):
        return y, y
    return intersect(around_library(y), _codomain(op))


@compiled
def monotone(op: int, x: Interval) -> Interval:
    """Also serves cosh, sin, cos and tan, where the caller knows them to be monotone."""
    allowed = domain(op)
    x = intersect(x, allowed)
    if is_empty(x) or (has_open_domain(op) and (x[1] == allowed[0] or x[0] == allowed[1])):
        return EMPTY
    left, right = at_point(op, x[0]), at_point(op, x[1])
    return min(left[0], right[0]), max(left[1], right[1])


@compiled
def monotone_inverse(op: int, z: Interval) -> Interval:
    z = intersect(z, _codomain(op))
    if is_empty(z):
        return EMPTY
    if op == Op.SQRT:
        return multiply(z, z)
    if op == Op.LOG10:
        z = multiply(z, LOG_OF_TEN)
    if op == Op.ASIN or op == Op.ACOS or op == Op.ATAN:
        return _arc_inverse(op, z)
    return intersect(monotone(_inverse(op), z), domain(op))


@compiled
def _inverse(op: int) -> Op:
    if op == Op.EXP:
        return Op.LOG
    if op == Op.LOG or op == Op.LOG10:
        return Op.EXP
    if op == Op.SINH:
        return Op.ASINH
    if op == Op.ASINH:
        return Op.SINH
    if op == Op.TANH:
        return Op.ATANH
    return Op.TANH if op == Op.ATANH else Op.COSH


@compiled
def _arc_inverse(op: int, z: Interval) -> Interval:
    # The codomain is rounded outward, so its ends lie just past the turning point or the pole.
    # Sine and cosine are flat there to far less than the library's allowance.
    if op == Op.ASIN:
        return monotone(Op.SIN, z)
    if op == Op.ACOS:
        return monotone(Op.COS, z)
    inside = PI[0] / 2
    lower = -INF if z[0] < -inside else at_point(Op.TAN, min(z[0], inside))[0]
    return lower, INF if z[1] > inside else at_point(Op.TAN, max(z[1], -inside))[1]
