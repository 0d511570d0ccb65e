"""Levenberg-Marquardt, with a proximal penalty around the start that slowly fades.

The penalty acts on the logarithm of each distance to a bound. So an unknown can move by decades,
but none falls onto its bound early, from where it would never return.
"""

from typing import NamedTuple

import numpy as np

from ipresolve.numerics.block import Block
from ipresolve.numerics.equations import Linear
from ipresolve.numerics.factors import bordered, factorize_damped
from ipresolve.numerics.newton import RootResult, newton
from ipresolve.problem.graph import Floats

_MAX_DESCENT_STEPS, _DESCENT_SCALE_FLOOR = 150, 0.1
_FIRST_WEIGHT, _WEIGHT_DECAY, _GUESS_WEIGHT = 1e-3, 0.2, 0.01
_MIN_WEIGHT = 1e-30
_NEWTON_HANDOVER = 1e-3  # the residual norm from which Newton's method may finish


class _Penalty(NamedTuple):
    value: float
    gradient: Floats
    curvatures: Floats


def least_squares(block: Block, start: Floats) -> RootResult:
    point, linear = start, block.at(start, _DESCENT_SCALE_FLOOR)
    weights = np.where(block.pairs["is_guess"], _GUESS_WEIGHT, 1.0)
    weight, damping, held_for, tried_at = _FIRST_WEIGHT, 1e-2, 0, 2 * _NEWTON_HANDOVER
    for _ in range(_MAX_DESCENT_STEPS):
        if linear.is_root or weight < _MIN_WEIGHT or not np.isfinite(linear.residual_norm):
            break
        point, damping, rate = _descend(block, start, point, linear, weight * weights, damping)
        linear, held_for = block.at(point, _DESCENT_SCALE_FLOOR), held_for + 1
        if rate > (0.9 if held_for < 3 else 0.5):
            weight, held_for = _WEIGHT_DECAY * weight, 0
            if linear.residual_norm < tried_at / 2:
                tried_at = linear.residual_norm
                if (ending := newton(block, point, 6)).is_root:
                    return ending
    return RootResult(point, linear.is_root)


def _descend(
    block: Block, start: Floats, point: Floats, linear: Linear, weights: Floats, damping: float
) -> tuple[Floats, float, float]:
    """Return the next point and damping, and the share of the merit function that is left."""
    penalty, scales = _penalty(block, start, point, weights), linear.scales
    merit = linear.residual_norm**2 / 2 + penalty.value
    nearness = scales / (np.minimum(point - block.lower, block.upper - point) + 1e-12 * scales)
    matrix = bordered(block)
    for _ in range(12):
        rescale = (penalty.curvatures * scales**2 + damping**2 * np.maximum(1, nearness)) ** -0.5
        entries = linear.entries * rescale[block.columns]
        drift = -penalty.gradient * scales * rescale
        unit = 1 / max(1, rescale.max())
        if (solve := factorize_damped(matrix, unit * entries, unit)) is None:
            break
        target = -linear.residuals - np.bincount(block.rows, entries * drift[block.columns])
        after = block.moved(point, (drift + solve(unit * target)) * rescale * scales)
        squares = np.linalg.norm(block.residuals(after) / linear.norms) ** 2 / 2
        if (rate := (squares + _penalty(block, start, after, weights).value) / merit) < 1:
            return after, max(damping / 3, 1e-9), float(rate)
        damping *= 4
    return point, 1e-2, 1.0


def _penalty(block: Block, start: Floats, point: Floats, weights: Floats) -> _Penalty:
    bounds = np.array([block.lower, block.upper])
    gaps, ratios = point - bounds, (point - bounds) / (start - bounds)
    is_tied = (ratios > 0) & (ratios < np.inf)
    gaps, logs = np.where(is_tied, gaps, np.inf), np.log(np.where(is_tied, ratios, 1))
    return _Penalty(
        float((weights * logs**2).sum() / 2),
        weights * (logs / gaps).sum(axis=0),
        weights * ((1 + abs(logs)) / gaps**2).sum(axis=0),
    )
