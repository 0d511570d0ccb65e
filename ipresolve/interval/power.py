"""Powers, as Python defines them on the reals: 0**0 is 1, and a negative base needs a whole
exponent. Each rule treats the two signs of the base apart."""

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
from ipresolve.interval.monotone import monotone
from ipresolve.interval.operators import Op
from ipresolve.interval.rounding import UNDERFLOW, around_library, around_sqrt
from ipresolve.runtime.kernels.decorators import compiled

# Up to this exponent, repeated multiplication is as sharp as the library, and it can be exact.
_SMALL_EXPONENT = 8


@compiled
def power(x: Interval, y: Interval) -> Interval:
    result = _of_nonnegative(x, y)
    whole = _whole_part(y)
    if x[0] >= 0 or is_empty(whole):
        return result
    size = _of_nonnegative(negate(x), whole)
    if _may_have_parity(whole, 0):
        result = hull(result, size)
    if _may_have_parity(whole, 1):
        result = hull(result, negate(size))
    return result


@compiled
def base_backward(z: Interval, y: Interval, x: Interval) -> Interval:
    result = intersect(x, _nonnegative_root(z, y))
    whole = _whole_part(y)
    if x[0] >= 0 or is_empty(whole):
        return result
    if whole[0] < whole[1]:
        size = absolute(z)
    else:
        size = z if _may_have_parity(whole, 0) else negate(z)
    return hull(result, intersect(x, negate(_nonnegative_root(size, whole))))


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
def _whole_part(y: Interval) -> Interval:
    return np.ceil(y[0]), np.floor(y[1])


@compiled
def _may_have_parity(whole: Interval, parity: int) -> bool:
    return whole[0] < whole[1] or whole[0] % 2 == parity


@compiled
def _of_nonnegative(x: Interval, y: Interval) -> Interval:
    """The power of the nonnegative part of x. It is monotone in each argument, so corners do."""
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
        return around_sqrt(x)
    if y == np.floor(y) and abs(y) <= _SMALL_EXPONENT:
        result = (x, x)
        for _ in range(int(abs(y)) - 1):
            result = multiply(result, (x, x))
        if UNDERFLOW < result[0] and result[1] < 1 / UNDERFLOW:
            return result if y > 0 else divide((1.0, 1.0), result)
    return intersect(around_library(math.pow(x, y)), NONNEGATIVE)


@compiled
def _nonnegative_root(z: Interval, y: Interval) -> Interval:
    """The x >= 0 whose power y can lie in z."""
    if contains(y, 0.0):
        never = z[1] < 0 or (y[0] == y[1] and not contains(z, 1.0))
        return EMPTY if never else NONNEGATIVE
    root = _of_nonnegative(z, divide((1.0, 1.0), y))
    if z[0] == z[1] and y[0] == y[1] and not is_empty(root):
        # The reciprocal of 3 is inexact, yet the cube root of 8 should be 2.
        guess = float(np.float64(np.float32(root[0])))
        if 0 < guess < math.inf and _at_point(guess, y[0]) == z:
            return guess, guess
    return root
