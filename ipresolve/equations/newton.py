"""A damped Newton's method that stays inside the bounds and the operators' domains."""

from typing import NamedTuple

import numpy as np

from ipresolve.equations.block import Block, Linear
from ipresolve.equations.dense import MOST_STEPS, SHORTEST_STEP
from ipresolve.equations.factors import damped_inverse, inverse
from ipresolve.problem.graph import Floats

_WHEN_SINGULAR = 1e-6


class Ending(NamedTuple):
    """Where a method stopped."""

    point: Floats
    is_root: bool


def newton(block: Block, point: Floats, most_steps: int = MOST_STEPS) -> Ending:
    linear = block.at(point)
    for _ in range(most_steps):
        if linear.is_root or (after := newton_step(block, point, linear)) is None:
            break
        point, linear = after, block.linearised()
    return Ending(point, linear.is_root)


def newton_step(block: Block, point: Floats, linear: Linear) -> Floats | None:
    """Halve it until the residuals fall, or the step that would follow it is shorter."""
    solve = inverse(block, linear.entries) or damped_inverse(block, linear.entries, _WHEN_SINGULAR)
    if solve is None or not np.isfinite(linear.miss):
        return None
    step, share, norm = solve(-linear.residuals), 1.0, np.linalg.norm
    while share > SHORTEST_STEP:
        after = block.moved(
            point, share * step * linear.scales, 0 if block.is_linear else linear.miss
        )
        left = block.residuals(after) / linear.norms
        if norm(left) < linear.miss or norm(solve(left)) < (1 - share / 4) * norm(step):
            return after
        share /= 2
    return None
