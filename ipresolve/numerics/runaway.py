"""Telling a root from a point so far out that any residual is lost among its row's terms.

A recycle without a purge has such points: the larger its flows, the less the feed seems to matter.
"""

from ipresolve.numerics.block import Block
from ipresolve.numerics.factors import factorize
from ipresolve.problem.graph import Floats, Mask, Records

_FAR = 1e4  # times an unknown's typical size
_SETTLED = 1e-4  # the length of Newton's next step, relative to the unknowns
_NEGLIGIBLE = 100  # times a row's slack


def is_far_out(pairs: Records, point: Floats) -> Mask:
    return abs(point) > _FAR * pairs["size"]


def has_run_away(block: Block, point: Floats) -> bool:
    """It is far out, a row still misses, and Newton's method would carry on."""
    if not is_far_out(block.pairs, point).any():
        return False
    linear = block.at(point)
    if (abs(linear.residuals) * linear.norms <= _NEGLIGIBLE * block.pairs["slack"]).all():
        return False
    solve = factorize(block, linear.entries)
    return solve is None or not abs(solve(linear.residuals)).max() < _SETTLED
