"""Intervals as the rows of an array with two columns."""

import numpy as np
from numpy.typing import NDArray

from ipresolve.interval.arithmetic import Interval
from ipresolve.runtime.kernels.decorators import compiled


@compiled
def get(ranges: NDArray[np.float64], index: int) -> Interval:
    """Return the interval in one row of an array with two columns."""
    return ranges[index, 0], ranges[index, 1]


@compiled
def put(ranges: NDArray[np.float64], index: int, x: Interval) -> None:
    ranges[index, 0], ranges[index, 1] = x
