"""The parts with their overlaps."""

import numpy as np

from ipresolve.problem.graph import Indices
from ipresolve.studies.decomposition.division import Overlap
from ipresolve.studies.decomposition.whole import Whole

_GROWTH = 1.25  # of a part, by an overlap that is left to us
_MOST_GROWING = 30  # steps
# Of the whole, a region is widened to this share, or to so much more than its part's.
_WIDEST, _MARGIN = 0.6, 0.3


class Regions:
    """A part that presolve has emptied has none."""

    def __init__(self, whole: Whole, labels: Indices, overlaps: list[Overlap]) -> None:
        self._whole, self._count = whole, int(whole.is_unknown.sum())
        self.parts: list[int] = np.unique(labels[labels >= 0]).tolist()
        self.masks = {part: labels == part for part in self.parts}
        self._widest = max(_WIDEST, 1 / len(self.parts) + _MARGIN) * self._count
        self._distances = dict.fromkeys(self.parts, 0)
        for part in self.parts:
            if (overlap := overlaps[part]) is None:
                self._grow(part, 1, self._widest)
                self._grow(part, _MOST_GROWING, _GROWTH * (labels == part).sum())
            elif isinstance(overlap, int):
                self._grow(part, overlap, np.inf)
            else:
                self.masks[part] |= overlap & whole.is_unknown

    @property
    def sizes(self) -> list[int]:
        return [int(mask.sum()) for mask in self.masks.values()]

    @property
    def overlaps(self) -> list[int]:
        return list(self._distances.values())

    @property
    def has_the_whole(self) -> bool:
        return max(self.sizes) == self._count

    def widen(self, factor: float) -> list[int]:
        """As far as each region stays a part. Return those that have grown."""
        steps = {part: max(1, round((factor - 1) * own)) for part, own in self._distances.items()}
        return [part for part in self.parts if self._grow(part, steps[part], self._widest)]

    def _grow(self, part: int, steps: int, most: float) -> bool:
        before = self._distances[part]
        for _ in range(steps):
            wider = self._whole.widened(self.masks[part])
            if not np.count_nonzero(self.masks[part]) < np.count_nonzero(wider) <= most:
                break
            self.masks[part] = wider
            self._distances[part] += 1
        return self._distances[part] > before
