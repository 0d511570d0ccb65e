"""Intervals as (lower, upper) pairs: set operations, basic arithmetic, and storage in arrays.

A function `f_backward(z, ..., x)` returns the part of x that can give a value in z.
"""

import numpy as np
from numpy.typing import NDArray

from ipresolve.interval.rounding import (
    INF,
    add_down,
    add_up,
    divide_down,
    divide_up,
    multiply_down,
    multiply_up,
)
from ipresolve.runtime.kernels.decorators import compiled

Interval = tuple[float, float]

EMPTY = (INF, -INF)
ENTIRE = (-INF, INF)
NONNEGATIVE = (0.0, INF)


@compiled
def is_empty(x: Interval) -> bool:
    return x[0] > x[1]


@compiled
def contains(x: Interval, point: float) -> bool:
    return x[0] <= point <= x[1]


@compiled
def is_within(x: Interval, outer: Interval) -> bool:
    return outer[0] <= x[0] and x[1] <= outer[1]


@compiled
def intersect(x: Interval, y: Interval) -> Interval:
    lower, upper = max(x[0], y[0]), min(x[1], y[1])
    return (lower, upper) if lower <= upper else EMPTY


@compiled
def hull(x: Interval, y: Interval) -> Interval:
    return min(x[0], y[0]), max(x[1], y[1])


@compiled
def negate(x: Interval) -> Interval:
    return -x[1], -x[0]


@compiled
def add(x: Interval, y: Interval) -> Interval:
    return add_down(x[0], y[0]), add_up(x[1], y[1])


@compiled
def absolute(x: Interval) -> Interval:
    return max(x[0], -x[1], 0.0), max(-x[0], x[1])


@compiled
def absolute_backward(z: Interval, x: Interval) -> Interval:
    z = intersect(z, NONNEGATIVE)
    return hull(intersect(x, z), intersect(x, negate(z)))


@compiled
def multiply(x: Interval, y: Interval) -> Interval:
    if x[1] <= 0:
        x, y = negate(x), negate(y)
    if x[0] >= 0:
        lower = multiply_down(x[0] if y[0] >= 0 else x[1], y[0])
        return lower, multiply_up(x[1] if y[1] >= 0 else x[0], y[1])
    lower = min(multiply_down(x[0], y[1]), multiply_down(x[1], y[0]))
    return lower, max(multiply_up(x[0], y[0]), multiply_up(x[1], y[1]))


@compiled
def multiply_backward(z: Interval, factor: Interval, x: Interval) -> Interval:
    if contains(z, 0.0) and contains(factor, 0.0):
        return x
    # Each sign of the factor is cut to x by itself, so that the gap between them isn't lost.
    by_positive = intersect(x, _divide_by_positive(z, factor))
    by_negative = intersect(x, _divide_by_positive(negate(z), negate(factor)))
    return hull(by_positive, by_negative)


@compiled
def divide(x: Interval, y: Interval) -> Interval:
    return hull(_divide_by_positive(x, y), _divide_by_positive(negate(x), negate(y)))


@compiled
def _divide_by_positive(x: Interval, y: Interval) -> Interval:
    """Divide x by the positive part of y."""
    if y[1] <= 0:
        return EMPTY
    least = max(y[0], 0.0)
    lower = divide_down(x[0], y[1] if x[0] >= 0 else least)
    return lower, divide_up(x[1], least if x[1] >= 0 else y[1])


@compiled
def get(ranges: NDArray[np.float64], index: int) -> Interval:
    """Return the interval in one row of an array with two columns."""
    return ranges[index, 0], ranges[index, 1]


@compiled
def put(ranges: NDArray[np.float64], index: int, x: Interval) -> None:
    ranges[index, 0], ranges[index, 1] = x
