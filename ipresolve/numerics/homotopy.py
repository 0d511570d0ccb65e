"""Following the root of a made-up block that slowly becomes the real one."""

from collections.abc import Callable

import numpy as np

from ipresolve.nlp.tolerances import Tolerances
from ipresolve.numerics.block import Block, ImplicitStep
from ipresolve.numerics.continuation import Continuation
from ipresolve.numerics.newton import Ending, newton
from ipresolve.problem.graph import Floats, Mask

_MOST_STEPS, _SHORTEST = 60, 1e-3
_STIFFEST = 1e4  # the first spring, beside its row's own slope


def homotopy(block: Block, point: Floats) -> Ending:
    """Newton's homotopy: all residuals shrink together, from those of the start to zero."""
    residuals = block.residuals(point)
    return _follow(block, lambda left: block.shifted(left * residuals), point)


def switch_on(block: Block, point: Floats, may_hold: Mask) -> Ending:
    """In each row that misses, a spring holds the least of these unknowns, and is then released.

    A rate that starts at zero thus grows to a share of its law, and then to all of it.
    """
    is_missed, linear = block.misses(point) > 1, block.at(point, floor=1.0)
    entries = np.flatnonzero(is_missed[block.rows] & may_hold[block.columns])
    terms = abs(linear.entries * (point / linear.scales)[block.columns])
    entries = entries[np.argsort(terms[entries], kind="stable")]
    rows, firsts = np.unique(block.rows[entries], return_index=True)
    entries = entries[firsts]
    slopes = linear.entries[entries]
    slopes = np.where(abs(slopes) > 1e-9, slopes, -np.sign(linear.residuals[rows]))
    weights = _STIFFEST * slopes * linear.norms[rows] / linear.scales[block.columns[entries]]
    return _follow(
        block, lambda left: block.lagged(ImplicitStep(entries, left * weights, point)), point
    )


def _follow(block: Block, eased: Callable[[float], Block], point: Floats) -> Ending:
    """What is left of the easing falls geometrically, as a root may lie decades from the start."""
    left, steps = 1.0, Continuation(0.1, _MOST_STEPS, _SHORTEST)
    for step in steps:
        if (ending := newton(eased(left * np.exp(-step)), point, 8)).is_root:
            point, left = ending.point, left * np.exp(-step)
            steps.accept()
        if left < Tolerances.rounding / 10:
            break
    return newton(block, point)
