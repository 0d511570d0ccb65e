"""Not leaping over a gap on the strength of a rounding error.

With x >= -0.7, the row x**2 >= 0.49 gives x >= 0.7 in exact arithmetic on those doubles, because
(-0.7)**2 falls short in the last digit. Any solver accepts x = -0.7, so the bound must stay.
"""

import math

from ipresolve.interval.arithmetic import Interval, intersect, is_empty
from ipresolve.interval.operators import Op
from ipresolve.interval.rules import forward
from ipresolve.runtime.kernels.decorators import compiled

# A move of more than this many tolerances is a leap.
_LEAP = 10.0


@compiled
def may_leap(op: int, x: Interval) -> bool:
    """Whether the part of x that fits a result can come in separate pieces."""
    if op == Op.SIN or op == Op.COS or op == Op.TAN or op == Op.MIN or op == Op.MAX:
        return True
    folds = op == Op.ABS or op == Op.COSH or Op.MULTIPLY <= op <= Op.POWER
    return folds and x[0] < 0 < x[1]


@compiled
def spare_near_misses(
    op: int,
    z: Interval,
    arguments: tuple[Interval, Interval],
    which: int,
    narrowed: Interval,
    tolerance: float,
) -> Interval:
    """Take back a leap of either end of one argument, if the old end fits z to the tolerance."""
    if is_empty(narrowed):
        return narrowed
    lower, upper = narrowed
    for side in range(2):
        end = arguments[which][side]
        if math.isinf(end) or abs(narrowed[side] - end) <= _LEAP * tolerance * abs(end):
            continue
        near = _inflate((end, end), tolerance)
        x, y = (near, arguments[1]) if which == 0 else (arguments[0], near)
        if _may_give(op, x, y, _inflate(z, tolerance)):
            lower, upper = min(lower, end), max(upper, end)
    return lower, upper


@compiled
def _may_give(op: int, x: Interval, y: Interval, z: Interval) -> bool:
    if op == Op.DIVIDE and y[0] < 0 < y[1]:  # The quotients lie on either side of a gap.
        below, above = forward(op, x, (y[0], 0.0)), forward(op, x, (0.0, y[1]))
        return not (is_empty(intersect(below, z)) and is_empty(intersect(above, z)))
    return not is_empty(intersect(forward(op, x, y), z))


@compiled
def _inflate(x: Interval, tolerance: float) -> Interval:
    shrunk, grown = 1 - tolerance, 1 + tolerance
    return min(x[0] * shrunk, x[0] * grown), max(x[1] * shrunk, x[1] * grown)
