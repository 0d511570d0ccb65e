"""The kinds of array, by what they hold, and declaring and copying records."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Records = NDArray[Any]
Indices = NDArray[Any]  # or counts
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]


def record_type(*, align: bool = False, **fields: Any) -> np.dtype[np.void]:
    """Return the type of a record with these fields, in this order."""
    return np.dtype(list(fields.items()), align=align)


def copied(records: Records) -> Records:
    """Copy records as bytes. NumPy's copy goes field by field, and takes fifty times as long."""
    return concatenated(records)


def concatenated(*parts: Records) -> Records:
    """Join records of one type as bytes. NumPy's way is slow, like `a[mask]` beside `compress`."""
    as_bytes = [np.ascontiguousarray(part).view(np.uint8) for part in parts]
    return np.concatenate(as_bytes).view(parts[0].dtype)
