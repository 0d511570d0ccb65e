"""Powers as Python defines them on the reals: 0**0 is 1, and a negative base needs an integer
exponent. Each rule treats the two signs of the base apart.
"""

import math

import numpy as np

from ipresolve.interval.arithmetic import (
    EMPTY,
    NONNEGATIVE,
    Interval,
    absolute,
    contains,
    divide,
    hull,
    intersect,
    is_empty,
    multiply,
    multiply_backward,
    negate,
)
from ipresolve.interval.elementary import monotone
from ipresolve.interval.operators import Op
from ipresolve.interval.rounding import UNDERFLOW, enclose_library_result, enclose_sqrt
from ipresolve.runtime.kernels.decorators import compiled

# Up to this exponent, repeated multiplication is as sharp as the library, and it can be exact.
_MAX_MULTIPLIED_EXPONENT = 8


@compiled
def power(x: Interval, y: Interval) -> Interval:
    result = _nonnegative_power(x, y)
    integers = _integer_part(y)
    if x[0] >= 0 or is_empty(integers):
        return result
    magnitude = _nonnegative_power(negate(x), integers)
    if _may_have_parity(integers, 0):
        result = hull(result, magnitude)
    if _may_have_parity(integers, 1):
        result = hull(result, negate(magnitude))
    return result


@compiled
def base_backward(z: Interval, y: Interval, x: Interval) -> Interval:
    result = intersect(x, _nonnegative_root(z, y))
    integers = _integer_part(y)
    if x[0] >= 0 or is_empty(integers):
        return result
    if integers[0] < integers[1]:
        magnitude = absolute(z)
    else:
        magnitude = z if _may_have_parity(integers, 0) else negate(z)
    return hull(result, intersect(x, negate(_nonnegative_root(magnitude, integers))))


@compiled
def exponent_backward(z: Interval, x: Interval, y: Interval) -> Interval:
    if x[0] < 0 or (x[0] == 0 and z[0] <= 0) or x[1] == 0:
        return y
    logarithm = monotone(Op.LOG, z)
    if is_empty(logarithm):
        return EMPTY
    return multiply_backward(logarithm, monotone(Op.LOG, x), y)


@compiled
def power_is_defined(x: Interval, y: Interval) -> bool:
    if contains(x, 0.0) and y[0] < 0:
        return False
    return x[0] >= 0 or (y[0] == y[1] and y[0] == np.floor(y[0]))


@compiled
def _integer_part(y: Interval) -> Interval:
    return np.ceil(y[0]), np.floor(y[1])


@compiled
def _may_have_parity(integers: Interval, parity: int) -> bool:
    return integers[0] < integers[1] or integers[0] % 2 == parity


@compiled
def _nonnegative_power(x: Interval, y: Interval) -> Interval:
    """Enclose x**y for x >= 0. It is monotone in each argument, so the corners suffice."""
    x = intersect(x, NONNEGATIVE)
    if is_empty(x) or (x[1] == 0 and y[1] < 0):
        return EMPTY
    result = EMPTY
    for corner in range(2 if y[0] == y[1] else 4):
        result = hull(result, _at_point(abs(x[corner % 2]), y[corner // 2]))
    return result


@compiled
def _at_point(x: float, y: float) -> Interval:
    if x == 1 or y == 0:
        return 1.0, 1.0
    if x == 0 and y > 0:
        return 0.0, 0.0
    if y == 0.5:
        return enclose_sqrt(x)
    if y == np.floor(y) and abs(y) <= _MAX_MULTIPLIED_EXPONENT:
        result = (x, x)
        for _ in range(int(abs(y)) - 1):
            result = multiply(result, (x, x))
        if UNDERFLOW < result[0] and result[1] < 1 / UNDERFLOW:
            return result if y > 0 else divide((1.0, 1.0), result)
    return intersect(enclose_library_result(math.pow(x, y)), NONNEGATIVE)


@compiled
def _nonnegative_root(z: Interval, y: Interval) -> Interval:
    """Enclose the x >= 0 for which x**y can lie in z."""
    if contains(y, 0.0):
        never = z[1] < 0 or (y[0] == y[1] and not contains(z, 1.0))
        return EMPTY if never else NONNEGATIVE
    root = _nonnegative_power(z, divide((1.0, 1.0), y))
    if z[0] == z[1] and y[0] == y[1] and not is_empty(root):
        # The reciprocal of 3 is inexact, yet the cube root of 8 should be 2.
        guess = float(np.float64(np.float32(root[0])))
        if 0 < guess < math.inf and _at_point(guess, y[0]) == z:
            return guess, guess
    return root
