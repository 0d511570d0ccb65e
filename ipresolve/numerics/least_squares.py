"""Levenberg-Marquardt, tied to its start by a spring that is slowly released.

The spring acts on the logarithm of each distance to a bound. So an unknown can move by decades,
but none falls onto its bound early, from where it would never return.
"""

from typing import NamedTuple

import numpy as np

from ipresolve.numerics.block import Block
from ipresolve.numerics.equations import Linear
from ipresolve.numerics.factors import bordered, factorize_damped
from ipresolve.numerics.newton import Ending, newton
from ipresolve.problem.graph import Floats

_MOST_STEPS, _FLOOR = 150, 0.1
_STIFFNESS, _RELEASE, _FOR_A_GUESS = 1e-3, 0.2, 0.01
_LEAST_STIFFNESS = 1e-30
_CLOSE = 1e-3  # from here Newton's method may finish


class _Pull(NamedTuple):
    energy: float
    slopes: Floats
    curvatures: Floats


def least_squares(block: Block, start: Floats) -> Ending:
    point, linear = start, block.at(start, _FLOOR)
    springs = np.where(block.pairs["is_guess"], _FOR_A_GUESS, 1.0)
    stiffness, damping, held_for, tried_at = _STIFFNESS, 1e-2, 0, 2 * _CLOSE
    for _ in range(_MOST_STEPS):
        if linear.is_root or stiffness < _LEAST_STIFFNESS or not np.isfinite(linear.miss):
            break
        point, damping, rate = _descend(block, start, point, linear, stiffness * springs, damping)
        linear, held_for = block.at(point, _FLOOR), held_for + 1
        if rate > (0.9 if held_for < 3 else 0.5):
            stiffness, held_for = _RELEASE * stiffness, 0
            if linear.miss < tried_at / 2:
                tried_at = linear.miss
                if (ending := newton(block, point, 6)).is_root:
                    return ending
    return Ending(point, linear.is_root)


def _descend(
    block: Block, start: Floats, point: Floats, linear: Linear, springs: Floats, damping: float
) -> tuple[Floats, float, float]:
    """The next point and damping, and the share of the merit that is left."""
    pull, scales = _pull(block, start, point, springs), linear.scales
    merit = linear.miss**2 / 2 + pull.energy
    nearness = scales / (np.minimum(point - block.lower, block.upper - point) + 1e-12 * scales)
    matrix = bordered(block)
    for _ in range(12):
        give = (pull.curvatures * scales**2 + damping**2 * np.maximum(1, nearness)) ** -0.5
        entries, drift = linear.entries * give[block.columns], -pull.slopes * scales * give
        unit = 1 / max(1, give.max())
        if (solve := factorize_damped(matrix, unit * entries, unit)) is None:
            break
        target = -linear.residuals - np.bincount(block.rows, entries * drift[block.columns])
        after = block.moved(point, (drift + solve(unit * target)) * give * scales)
        left = np.linalg.norm(block.residuals(after) / linear.norms) ** 2 / 2
        if (rate := (left + _pull(block, start, after, springs).energy) / merit) < 1:
            return after, max(damping / 3, 1e-9), float(rate)
        damping *= 4
    return point, 1e-2, 1.0


def _pull(block: Block, start: Floats, point: Floats, springs: Floats) -> _Pull:
    bounds = np.array([block.lower, block.upper])
    gaps, ratios = point - bounds, (point - bounds) / (start - bounds)
    is_tied = (ratios > 0) & (ratios < np.inf)
    gaps, stretches = np.where(is_tied, gaps, np.inf), np.log(np.where(is_tied, ratios, 1))
    return _Pull(
        float((springs * stretches**2).sum() / 2),
        springs * (stretches / gaps).sum(axis=0),
        springs * ((1 + abs(stretches)) / gaps**2).sum(axis=0),
    )
