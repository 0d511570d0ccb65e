"""Krawczyk's test: a proof that a tiny box around a point holds exactly one root of a block.

For any matrix C, the box x +- r holds exactly one if |C f(x)| + |I - C J| r < r, where J encloses
the Jacobian over it. NumPy's products round to nearest, so each gets a bound on its error.
"""

from collections.abc import Iterator

import numpy as np

from ipresolve.interval.rounding import EPSILON
from ipresolve.numerics.block import Block
from ipresolve.numerics.enclose import Ranges, enclose_tape
from ipresolve.numerics.factors import Solver, as_matrix, factorize_transposed
from ipresolve.problem.graph import Floats, Indices
from ipresolve.runtime.budget import OutOfTime

_INFLATIONS = 8
_UNDERFLOW = 1e-280  # more than all that can be lost to it
_SLAB = 2_000_000  # entries of C at a time


def enclosed_root(block: Block, point: Floats, ranges: Ranges, targets: Floats) -> Floats | None:
    """The box, with a row for each unknown. The ranges of the block's stage are then those over it.

    It holds for all values of the earlier stages in their ranges, and for all `targets` in theirs.
    """
    radii, rounding = np.zeros(block.width), (block.width + 8) * EPSILON
    if (slopes := _slopes_over(block, _around(point, radii), ranges)) is None:
        return None
    residuals, spread = _balls(_outward(ranges.values[block.roots] - targets[:, ::-1]))
    linear = block.at(point)
    if (solve := factorize_transposed(block, linear.entries)) is None:
        return None
    for _ in range(_INFLATIONS):
        centres, widths = _balls(slopes)
        doubt = (widths + rounding * abs(centres)) * radii[block.columns]
        doubt = np.bincount(block.rows, doubt, block.width) + spread + rounding * abs(residuals)
        turned, reach = as_matrix(block, centres).T, np.empty(block.width)
        for own, rows in _slabs(block, solve):
            rows = rows * linear.scales[own] / linear.norms[:, None]
            defect = turned @ rows
            defect[own, np.arange(len(own))] -= 1
            reach[own] = abs(residuals @ rows) + doubt @ abs(rows) + radii @ abs(defect)
        reach = reach * (1 + 4 * rounding) + _UNDERFLOW
        is_inside = (reach < radii).all()
        radii = reach if is_inside else 3 * reach
        box = _outward(_around(point, radii))
        if (slopes := _slopes_over(block, box, ranges)) is None or is_inside:
            return None if slopes is None else box
    return None


def _slopes_over(block: Block, box: Floats, ranges: Ranges) -> Floats | None:
    """By entry. None unless the equations have values and bounded slopes all over the box."""
    if not np.isfinite(box).all():
        return None
    own = block.system.blocks[block.number]
    ranges.values[block.variables] = box
    enclose_tape(block.system, int(own["tape"]), int(own["rest"]), True, ranges)
    enclose_tape(block.system, int(own["rest"]), int(own["last"]), False, ranges)
    slopes = ranges.gradients[block.entries]
    is_bounded = np.isfinite(ranges.values[block.roots]).all() and np.isfinite(slopes).all()
    return slopes if is_bounded else None


def _slabs(block: Block, solve: Solver) -> Iterator[tuple[Indices, Floats]]:
    """Some rows of the scaled inverse, as columns. All at once might not fit in memory."""
    for own in np.array_split(np.arange(block.width), 1 + block.width**2 // _SLAB):
        if own[0] > 0 and block.budget.exhausted:
            raise OutOfTime
        units = np.zeros((block.width, len(own)), order="F")
        units[own, np.arange(len(own))] = 1
        yield own, solve(units)


def _around(point: Floats, radii: Floats) -> Floats:
    return np.stack([point - radii, point + radii], axis=1)


def _outward(box: Floats) -> Floats:
    return np.nextafter(box, [-np.inf, np.inf])


def _balls(box: Floats) -> tuple[Floats, Floats]:
    centres = box.mean(axis=1)
    return centres, np.nextafter(abs(box - centres[:, None]).max(axis=1), np.inf)
