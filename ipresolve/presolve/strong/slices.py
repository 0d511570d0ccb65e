"""Cutting a range into slices."""

import math

from ipresolve.interval.arithmetic import Interval
from ipresolve.runtime.kernels.decorators import compiled

_WIDE, _FAR = 1e4, 1e12


@compiled
def cut(x: Interval, step: int, count: int) -> float:
    """The end of so many of `count` slices. Those of a wide range are even in the logarithm."""
    if step == 0 or step == count:
        return x[0] if step == 0 else x[1]
    share = step / count
    if x[1] - x[0] <= _WIDE:
        return min(x[0] + share * (x[1] - x[0]), x[1])
    first, last = math.asinh(max(x[0], -_FAR)), math.asinh(min(x[1], _FAR))
    return min(max(math.sinh(first + share * (last - first)), x[0]), x[1])
