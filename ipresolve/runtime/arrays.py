"""The kinds of array, by what they hold, and copying records."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Records = NDArray[Any]
Indices = NDArray[Any]  # or counts
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]


def copied(records: Records) -> Records:
    """NumPy's own copy goes field by field, and takes fifty times as long."""
    return np.ascontiguousarray(records).view(np.uint8).copy().view(records.dtype)
