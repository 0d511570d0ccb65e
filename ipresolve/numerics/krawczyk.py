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

_MAX_INFLATIONS = 8
_UNDERFLOW_ERROR = 1e-280  # more than all that underflow can lose
_SLAB_ENTRIES = 2_000_000  # entries of C at a time


def enclosed_root(block: Block, point: Floats, ranges: Ranges, targets: Floats) -> Floats | None:
    """Return a box with exactly one root, or None. The stage's ranges are then those over it.

    It holds for all values of the earlier stages in their ranges, and for all `targets` in theirs.
    """
    # NumPy's products round to nearest, so each gets a bound on its error.
    radii, rounding = np.zeros(block.width), (block.width + 8) * EPSILON
    if (jacobian := _jacobian_over(block, _around(point, radii), ranges)) is None:
        return None
    residuals, spread = _balls(_outward(ranges.values[block.roots] - targets[:, ::-1]))
    linear = block.at(point)
    if (solve := factorize_transposed(block, linear.entries)) is None:
        return None
    for _ in range(_MAX_INFLATIONS):
        centres, widths = _balls(jacobian)
        error = (widths + rounding * abs(centres)) * radii[block.columns]
        error = np.bincount(block.rows, error, block.width) + spread + rounding * abs(residuals)
        transposed, reach = as_matrix(block, centres).T, np.empty(block.width)
        for slab, rows in _inverse_slabs(block, solve):
            rows = rows * linear.scales[slab] / linear.norms[:, None]
            defect = transposed @ rows
            defect[slab, np.arange(len(slab))] -= 1
            reach[slab] = abs(residuals @ rows) + error @ abs(rows) + radii @ abs(defect)
        reach = reach * (1 + 4 * rounding) + _UNDERFLOW_ERROR
        is_inside = (reach < radii).all()
        radii = reach if is_inside else 3 * reach
        box = _outward(_around(point, radii))
        if (jacobian := _jacobian_over(block, box, ranges)) is None or is_inside:
            return None if jacobian is None else box
    return None


def _jacobian_over(block: Block, box: Floats, ranges: Ranges) -> Floats | None:
    """Enclose the Jacobian's entries, or return None if they or the equations are unbounded."""
    if not np.isfinite(box).all():
        return None
    record = block.system.blocks[block.number]
    ranges.values[block.variables] = box
    enclose_tape(block.system, int(record["tape"]), int(record["rest"]), True, ranges)
    enclose_tape(block.system, int(record["rest"]), int(record["last"]), False, ranges)
    jacobian = ranges.gradients[block.entries]
    is_bounded = np.isfinite(ranges.values[block.roots]).all() and np.isfinite(jacobian).all()
    return jacobian if is_bounded else None


def _inverse_slabs(block: Block, solve: Solver) -> Iterator[tuple[Indices, Floats]]:
    """Yield rows of the scaled inverse as columns, in slabs: all might not fit in memory."""
    for slab in np.array_split(np.arange(block.width), 1 + block.width**2 // _SLAB_ENTRIES):
        if slab[0] > 0 and block.budget.exhausted:
            raise OutOfTime
        units = np.zeros((block.width, len(slab)), order="F")
        units[slab, np.arange(len(slab))] = 1
        yield slab, solve(units)


def _around(point: Floats, radii: Floats) -> Floats:
    return np.stack([point - radii, point + radii], axis=1)


def _outward(box: Floats) -> Floats:
    return np.nextafter(box, [-np.inf, np.inf])


def _balls(box: Floats) -> tuple[Floats, Floats]:
    centres = box.mean(axis=1)
    return centres, np.nextafter(abs(box - centres[:, None]).max(axis=1), np.inf)
