"""Directed rounding without touching the processor's mode.

Each operation rounds to nearest, finds the sign of its own error exactly, and steps outward only
if it must. So an exact result stays exact. A result rounded down is never NaN or +inf.
"""

import math
import sys

from ipresolve.runtime.kernels.arithmetic import bits, fma, from_bits
from ipresolve.runtime.kernels.decorators import compiled

INF = math.inf
EPSILON = sys.float_info.epsilon
LARGEST = sys.float_info.max
SMALLEST = 5e-324
# Below this, the error of a product or quotient may itself underflow.
UNDERFLOW = 1e-290
# The C library's functions are trusted to this many units in the last place.
LIBRARY_ULPS = 4


@compiled
def next_down(x: float) -> float:
    if not x > -INF:
        return -INF
    if x == 0:
        return -SMALLEST
    return from_bits(bits(x) + (-1 if x > 0 else 1))


@compiled
def sum_error(a: float, b: float) -> float:
    """Return the rounding error of a + b, by Knuth's two-sum."""
    total = a + b
    part = total - a
    return (a - (total - part)) + (b - part)


@compiled
def add_down(a: float, b: float) -> float:
    return a + b if sum_error(a, b) >= 0 else next_down(a + b)


@compiled
def add_up(a: float, b: float) -> float:
    return -add_down(-a, -b)


@compiled
def multiply_down(a: float, b: float) -> float:
    """Round a * b down. Zero times infinity is zero, because an infinite end is never attained."""
    if a == 0 or b == 0:
        return 0.0
    product = a * b
    if abs(product) > UNDERFLOW and fma(a, b, -product) >= 0:
        return product
    return 0.0 if product == 0 and (a > 0) == (b > 0) else next_down(product)


@compiled
def multiply_up(a: float, b: float) -> float:
    return -multiply_down(-a, b)


@compiled
def divide_down(a: float, b: float) -> float:
    """Round a / b down, for b >= 0. Zero and infinity stand for their limits."""
    if a == 0 or b == INF:
        return 0.0
    quotient = a / abs(b)
    if min(abs(a), abs(quotient)) > UNDERFLOW and fma(-quotient, b, a) >= 0:
        return quotient
    return 0.0 if quotient == 0 and a > 0 else next_down(quotient)


@compiled
def divide_up(a: float, b: float) -> float:
    return -divide_down(-a, b)


@compiled
def enclose_sqrt(x: float) -> tuple[float, float]:
    root = math.sqrt(x)
    if x == 0:
        return 0.0, 0.0
    excess = fma(root, root, -x) if x > UNDERFLOW else math.nan
    return (root if excess <= 0 else next_down(root)), (root if excess >= 0 else -next_down(-root))


@compiled
def enclose_library_result(y: float) -> tuple[float, float]:
    """Enclose the true value of a C library function that returned y."""
    y = min(max(y, -LARGEST), LARGEST)
    margin = (LIBRARY_ULPS + 1) * max(abs(y) * EPSILON, SMALLEST)
    return y - margin, y + margin
