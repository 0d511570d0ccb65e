"""The bounds of a block's unknowns as a space to sample, and to measure distances in."""

import numpy as np

from ipresolve.numerics.block import Block
from ipresolve.problem.graph import Floats, Indices

_MOST_WIDTH_PER_SIZE = 100  # bounds that are further apart say little about the scale
# The shares of the samples that lie on a bound, and of those that are even in the logarithm.
_ON_BOUND_SHARE, _LOG_SHARE, _LOG_SHARE_IF_WIDE = 0.2, 0.15, 0.5
_SMALLEST_LOG_SAMPLE = 1e-5  # of the width: where the logarithmic samples end


class SamplingSpace:
    def __init__(self, block: Block) -> None:
        self.lower, self.upper, self.sizes = block.lower, block.upper, block.sizes
        self.widths = self.upper - self.lower
        self.is_bounded = np.isfinite(self.widths)
        self._is_wide = self.widths > _MOST_WIDTH_PER_SIZE * self.sizes
        floored = np.maximum(self.widths, 1e-6 * self.sizes)
        self.scales = np.where(self._is_wide, self.sizes, floored)

    def sample(self, random: np.random.Generator, count: int, places: Indices) -> Floats:
        """Draw points, mostly uniform. The rest are for traces, and for bounds far too wide."""
        lower, upper, sizes = self.lower[places], self.upper[places], self.sizes[places]
        base, shape = np.clip(0, lower, upper), (count, len(places))
        reach = np.where(self.is_bounded[places], np.inf, 10 * np.maximum(sizes, abs(base)))
        lower, upper = np.maximum(lower, base - reach), np.minimum(upper, base + reach)
        uniform = lower + random.random(shape) * (upper - lower)
        is_wide = self._is_wide[places]
        least = np.where(is_wide, 1e-2 * sizes / (upper - lower + 1e-300), _SMALLEST_LOG_SAMPLE)
        small = base + (uniform - base) * np.minimum(least, 1) ** random.random(shape)
        kind = random.random(shape)
        face = np.where(kind < 0.6 * _ON_BOUND_SHARE, base, np.where(uniform > base, upper, lower))
        small = np.where(kind < _ON_BOUND_SHARE, face + 1e-15 * (uniform - face), small)
        uneven = _ON_BOUND_SHARE + np.where(is_wide, _LOG_SHARE_IF_WIDE, _LOG_SHARE)
        return np.where(kind < uneven, small, uniform)

    def rescale(self, points: Floats, places: Indices) -> None:
        """Take the scales from the points where the bounds give none."""
        wide = places[self._is_wide[places]]
        if len(wide) and len(points):
            usual = 2 * np.median(abs(points[:, wide]), axis=0)
            self.scales[wide] = np.clip(usual, 1e-3 * self.sizes[wide], self.widths[wide])

    def coordinates(self, points: Floats, places: Indices) -> Floats:
        """Scale the points to about 1 across, so that far outliers don't drown the rest."""
        scaled = points[:, places] / self.scales[places]
        return np.where(self._is_wide[places], np.arcsinh(scaled), scaled)
