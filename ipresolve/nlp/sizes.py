"""Typical sizes and starting values, from the model's values, scaling factors and bounds."""

import numpy as np

from ipresolve.problem.graph import Floats, Mask


def typical_sizes(values: Floats, factors: Floats, lower: Floats, upper: Floats) -> Floats:
    """A missing factor is estimated from the value. No size is one that the bounds rule out."""
    own = np.where(np.isfinite(values) & (values != 0), abs(values), 1.0)
    least = np.where((lower > 0) | (upper < 0), np.minimum(abs(lower), abs(upper)), 0)
    most = np.maximum(abs(lower), abs(upper))
    return np.clip(np.where(np.isnan(factors), own, 1 / factors), least, np.where(most, most, 1))


def inside(values: Floats, sizes: Floats, lower: Floats, upper: Floats) -> Floats:
    """Off a bound at zero, where products vanish, and as far inside any other as it was outside."""
    values = np.where(np.isfinite(values), values, np.where(upper <= 0, -sizes, sizes))
    clipped = np.clip(values, lower, upper)
    push = np.minimum(abs(clipped - values), 0.1 * abs(clipped))
    push = np.minimum(
        np.where(abs(clipped) < 1e-3 * sizes, 0.1 * sizes, push), 0.3 * (upper - lower)
    )
    return clipped + np.select([values <= lower, values >= upper], [push, -push], 0)


def is_guess(values: Floats, lower: Floats, upper: Floats) -> Mask:
    """Whether a value is missing, zero, or so far out of bounds that it says nothing."""
    clipped = np.clip(values, lower, upper)
    return ~(abs(clipped - values) <= 0.1 * abs(clipped)) | (values == 0)
