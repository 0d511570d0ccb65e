"""Following the root of a made-up block that slowly becomes the real one."""

from collections.abc import Callable

import numpy as np

from ipresolve.nlp.tolerances import Tolerances
from ipresolve.numerics.block import Block, ImplicitStep
from ipresolve.numerics.continuation import Continuation
from ipresolve.numerics.newton import Ending, newton
from ipresolve.problem.graph import Floats, Mask

_MAX_HOMOTOPY_STEPS, _MIN_HOMOTOPY_STEP = 60, 1e-3
_FIRST_PENALTY = 1e4  # relative to the derivative of its row


def homotopy(block: Block, point: Floats) -> Ending:
    """Solve by Newton's homotopy: all residuals shrink together, from the start's to zero."""
    residuals = block.residuals(point)
    return _follow_homotopy(block, lambda t: block.shifted(t * residuals), point)


def switch_on(block: Block, point: Floats, may_hold: Mask) -> Ending:
    """Hold each violated row's smallest unknown of `may_hold` by a penalty, which then fades.

    A rate that starts at zero thus grows to a share of its law, and then to all of it.
    """
    is_violated, linear = block.misses(point) > 1, block.at(point, floor=1.0)
    entries = np.flatnonzero(is_violated[block.rows] & may_hold[block.columns])
    terms = abs(linear.entries * (point / linear.scales)[block.columns])
    entries = entries[np.argsort(terms[entries], kind="stable")]
    rows, firsts = np.unique(block.rows[entries], return_index=True)
    entries = entries[firsts]
    pivots = linear.entries[entries]
    pivots = np.where(abs(pivots) > 1e-9, pivots, -np.sign(linear.residuals[rows]))
    weights = _FIRST_PENALTY * pivots * linear.norms[rows] / linear.scales[block.columns[entries]]
    return _follow_homotopy(
        block, lambda t: block.lagged(ImplicitStep(entries, t * weights, point)), point
    )


def _follow_homotopy(block: Block, eased: Callable[[float], Block], point: Floats) -> Ending:
    """Follow the root of `eased(t)` as t falls geometrically, since it may move by decades."""
    t, steps = 1.0, Continuation(0.1, _MAX_HOMOTOPY_STEPS, _MIN_HOMOTOPY_STEP)
    for step in steps:
        if (ending := newton(eased(t * np.exp(-step)), point, 8)).is_root:
            point, t = ending.point, t * np.exp(-step)
            steps.accept()
        if t < Tolerances.rounding / 10:
            break
    return newton(block, point)
