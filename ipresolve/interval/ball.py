"""Numbers with a bound on their error, as (value, error) pairs.

Rewriting a model rounds its coefficients. The reduced model is given the values, and proofs use
the whole ball, so that what we prove holds for the model as the user wrote it.
"""

import math

from ipresolve.interval.arithmetic import Interval
from ipresolve.interval.rounding import EPSILON, LARGEST, UNDERFLOW, add_down, add_up, sum_error
from ipresolve.runtime.kernels.arithmetic import fma
from ipresolve.runtime.kernels.decorators import compiled

Ball = tuple[float, float]

ZERO = (0.0, 0.0)
ONE = (1.0, 0.0)
# Covers the rounding of the few operations that compute an error.
_ERROR_SAFETY_FACTOR = 1 + 8 * EPSILON


@compiled
def enclosure(a: Ball) -> Interval:
    if a[1] == 0:
        return min(a[0], LARGEST), max(a[0], -LARGEST)
    return add_down(a[0], -a[1]), add_up(a[0], a[1])


@compiled
def covering(value: float, x: Interval) -> Ball:
    """Return the smallest ball around `value` that contains x."""
    return value, max(add_up(value, -x[0]), add_up(x[1], -value))


@compiled
def plus(a: Ball, b: Ball) -> Ball:
    if math.isinf(a[0]) or math.isinf(b[0]):
        return a[0] + b[0], 0.0
    return _ball(a[0] + b[0], abs(sum_error(a[0], b[0])) + a[1] + b[1])


@compiled
def times(a: Ball, b: Ball) -> Ball:
    product = a[0] * b[0]
    if a == ZERO or b == ZERO:
        return ZERO
    if math.isinf(a[0]) or math.isinf(b[0]):
        return product, 0.0
    error = abs(fma(a[0], b[0], -product)) + abs(a[0]) * b[1] + abs(b[0]) * a[1] + a[1] * b[1]
    return _ball(product, error + (UNDERFLOW * EPSILON if abs(product) < UNDERFLOW else 0.0))


@compiled
def over(a: Ball, b: Ball) -> Ball:
    """Divide a by b, which must not contain zero."""
    quotient = a[0] / b[0]
    if a == ZERO or math.isinf(b[0]):
        return quotient, 0.0
    residual = abs(fma(-quotient, b[0], a[0])) + a[1] + abs(quotient) * b[1]
    if abs(a[0]) < UNDERFLOW:
        residual += UNDERFLOW * EPSILON
    error = residual / (abs(b[0]) - b[1])
    return _ball(quotient, error + (UNDERFLOW * EPSILON if abs(quotient) < UNDERFLOW else 0.0))


@compiled
def _ball(value: float, error: float) -> Ball:
    return value, math.inf if math.isnan(error) else error * _ERROR_SAFETY_FACTOR
