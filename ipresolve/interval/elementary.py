"""Interval rules of the elementary functions: the monotone ones, then sine, cosine and tangent.

The backward rule of a monotone function is the forward rule of its inverse.
"""

import math

import numpy as np

from ipresolve.interval.arithmetic import (
    EMPTY,
    ENTIRE,
    NONNEGATIVE,
    Interval,
    add,
    divide,
    intersect,
    is_empty,
    multiply,
    negate,
)
from ipresolve.interval.operators import Op, apply_unary
from ipresolve.interval.rounding import INF, enclose_library_result, enclose_sqrt
from ipresolve.runtime.kernels.decorators import compiled

PI = (math.pi, math.nextafter(math.pi, INF))
_HALF_PI = PI[1] / 2
LOG_OF_TEN = (math.nextafter(math.log(10), 0), math.nextafter(math.log(10), INF))
# Beyond this, neighbouring doubles are too far apart to tell the branches apart.
_MAX_RESOLVED_ANGLE = 1e14


@compiled
def domain(op: int) -> Interval:
    """Return the closure of a unary operator's domain."""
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
    """Enclose a function's value at x, or its limit at an open end of its domain."""
    if op == Op.SQRT:
        return enclose_sqrt(x)
    y = apply_unary(op, x)
    if math.isnan(y):
        y = INF if x > 0 else -INF
    # These functions take a rational value at a rational point only here (log10 aside).
    if (x == 0 and (y == 0 or y == 1)) or (x == 1 and y == 0):
        return y, y
    return intersect(enclose_library_result(y), _codomain(op))


@compiled
def monotone(op: int, x: Interval) -> Interval:
    """Enclose a function that is monotone on x, as cosh, sin, cos and tan may be too."""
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


@compiled
def periodic(op: int, x: Interval) -> Interval:
    if x[0] == x[1]:
        return monotone(op, x)
    # Turning points and poles lie where this count of half turns is whole.
    turns = divide(x, PI)
    if op != Op.COS:
        turns = add(turns, (-0.5, -0.5))
    first, last = np.ceil(turns[0]), np.floor(turns[1])
    if first > last:
        return monotone(op, x)
    if op == Op.TAN:
        return ENTIRE
    if first < last:
        return -1.0, 1.0
    ends = monotone(op, x)
    return (ends[0], 1.0) if first % 2 == 0 else (-1.0, ends[1])


@compiled
def periodic_backward(op: int, z: Interval, x: Interval) -> Interval:
    arc = Op.ASIN if op == Op.SIN else Op.ACOS if op == Op.COS else Op.ATAN
    principal = monotone(arc, z)
    if is_empty(principal):
        return EMPTY
    lower, upper = x
    if abs(lower) < _MAX_RESOLVED_ANGLE:
        turn = np.floor(lower / PI[0]) - 1
        while _branch(op, principal, turn)[1] < lower:
            turn += 1
        lower = _branch(op, principal, turn)[0]
    if abs(upper) < _MAX_RESOLVED_ANGLE:
        turn = np.floor(upper / PI[0]) + 2
        while _branch(op, principal, turn)[0] > upper:
            turn -= 1
        upper = _branch(op, principal, turn)[1]
    return intersect(x, (lower, upper))


@compiled
def _branch(op: int, principal: Interval, turn: float) -> Interval:
    """Return the solutions that lie `turn` half turns from the principal ones."""
    if op != Op.TAN and turn % 2 != 0:
        principal = negate(principal)
        if op == Op.COS:
            turn += 1
    return add(multiply((turn, turn), PI), principal)
