"""Sine, cosine and tangent."""

import numpy as np

from ipresolve.interval.arithmetic import (
    EMPTY,
    ENTIRE,
    Interval,
    add,
    divide,
    intersect,
    is_empty,
    multiply,
    negate,
)
from ipresolve.interval.monotone import PI, monotone
from ipresolve.interval.operators import Op
from ipresolve.runtime.kernels.decorators import compiled

# Beyond this, neighbouring doubles are too far apart to tell the branches apart.
_RESOLVED = 1e14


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
    if abs(lower) < _RESOLVED:
        turn = np.floor(lower / PI[0]) - 1
        while _branch(op, principal, turn)[1] < lower:
            turn += 1
        lower = _branch(op, principal, turn)[0]
    if abs(upper) < _RESOLVED:
        turn = np.floor(upper / PI[0]) + 2
        while _branch(op, principal, turn)[0] > upper:
            turn -= 1
        upper = _branch(op, principal, turn)[1]
    return intersect(x, (lower, upper))


@compiled
def _branch(op: int, principal: Interval, turn: float) -> Interval:
    """The solutions that lie `turn` half turns from the principal ones."""
    if op != Op.TAN and turn % 2 != 0:
        principal = negate(principal)
        if op == Op.COS:
            turn += 1
    return add(multiply((turn, turn), PI), principal)
