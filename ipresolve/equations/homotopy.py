"""Newton's homotopy: all residuals shrink together, from those of the start to zero."""

import numpy as np

from ipresolve.equations.block import Block
from ipresolve.equations.newton import Ending, newton
from ipresolve.problem.graph import Floats

_MOST_STEPS, _SHORTEST = 60, 1e-3


def homotopy(block: Block, point: Floats) -> Ending:
    """The residuals fall geometrically, as a root may lie decades from the start."""
    residuals, left, step = block.residuals(point), 1.0, 0.1
    for _ in range(_MOST_STEPS):
        if step < _SHORTEST or left < 1e-12:
            break
        ending = newton(block.shifted(left * np.exp(-step) * residuals), point, 8)
        if ending.is_root:
            point, left, step = ending.point, left * np.exp(-step), 2 * step
        else:
            step /= 4
    return newton(block, point)
