"""The kinds of array, by what they hold."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Records = NDArray[Any]
Indices = NDArray[Any]  # or counts
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
