"""Numbers as decimal text, in compiled code."""

import numpy as np

from ipresolve.runtime.kernels.arithmetic import bits, fma, from_bits
from ipresolve.runtime.kernels.decorators import compiled

_ZERO, _MINUS, _POINT = b"0-."
_POWERS = np.array([float(10**exponent) for exponent in range(23)])  # All are exact.


@compiled
def put_whole(text: np.ndarray, at: int, number: int) -> int:
    """Return where it ends."""
    if number < 0:
        text[at], at, number = _MINUS, at + 1, -number
    length, rest = 1, number
    while rest >= 10:
        length, rest = length + 1, rest // 10
    _put_digits(text, at, at + length, number)
    return at + length


@compiled
def _put_digits(text: np.ndarray, first: int, end: int, number: int) -> None:
    """As many of its last digits as fit."""
    for place in range(end - 1, first - 1, -1):
        text[place] = _ZERO + number % 10
        number //= 10


@compiled
def is_moderate(x: float) -> bool:
    """Whether `put_real` takes it."""
    return x == 0 or 1e-4 <= abs(x) < 1e15


@compiled
def put_real(text: np.ndarray, at: int, x: float) -> int:
    """The shortest text that reads back as x, as Python's `repr` has it. Return where it ends."""
    if bits(x) < 0:
        text[at], at, x = _MINUS, at + 1, -x
    digits, decimals = (10 * int(x), 1) if x == np.floor(x) else _shortest(x)
    while decimals > 1 and digits % 10 == 0:
        digits, decimals = digits // 10, decimals - 1
    point = put_whole(text, at, int(x))
    text[point] = _POINT
    _put_digits(text, point + 1, point + 1 + decimals, digits)
    return point + 1 + decimals


@compiled
def _shortest(x: float) -> tuple[int, int]:
    """For a positive x: up to 17 digits, and how many of them follow the point."""
    decimals = 2
    while x * _POWERS[decimals] < 1e16:
        decimals += 1
    # x * scale is whole + rest, exactly.
    scale = _POWERS[decimals]
    error = fma(x, scale, -(x * scale))
    whole, rest = int(x * scale) + int(np.rint(error)), error - np.rint(error)
    # What lies nearer than half the gap to the double below reads back as x. That gap is never the
    # wider of the two, and half of it is between 0.55 and 11.2 here.
    reach = 0.5 * (x - from_bits(bits(x) - 1)) * scale
    for unit in (100, 10):
        kept, dropped = whole // unit, whole % unit
        is_tie = 2 * dropped == unit and rest == 0
        if kept % 2 == 1 if is_tie else dropped - unit // 2 > -rest:
            kept += 1
        if abs(kept * unit - whole - rest) < reach:
            return kept * unit, decimals
    return whole, decimals
