"""Telling a root from a point so far out that any residual is lost among its row's terms.

A recycle without a purge has such points: the larger its flows, the less the feed seems to matter.
"""

from ipresolve.numerics.block import Block
from ipresolve.numerics.factors import factorize
from ipresolve.problem.graph import Floats, Mask, Records

_RUNAWAY_RATIO = 1e4  # times an unknown's typical size
_CONVERGED_STEP = 1e-4  # the length of Newton's next step, relative to the unknowns
_MAX_SLACK_MULTIPLE = 100  # times a row's slack


def is_far_out(pairs: Records, point: Floats) -> Mask:
    return abs(point) > _RUNAWAY_RATIO * pairs["size"]


def has_run_away(block: Block, point: Floats) -> bool:
    """Return whether the point only seems a root, because huge terms hide its residuals.

    A recycle without a purge has such points: the larger its flows, the less the feed matters.
    """
    if not is_far_out(block.pairs, point).any():
        return False
    linear = block.at(point)
    if (abs(linear.residuals) * linear.norms <= _MAX_SLACK_MULTIPLE * block.pairs["slack"]).all():
        return False
    solve = factorize(block, linear.entries)
    return solve is None or not abs(solve(linear.residuals)).max() < _CONVERGED_STEP
