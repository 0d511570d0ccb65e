"""The distinct roots of one block."""

from collections import Counter

import numpy as np

from ipresolve.numerics.block import Block
from ipresolve.numerics.newton import to_the_last_digit
from ipresolve.numerics.search import is_same
from ipresolve.problem.graph import Floats
from ipresolve.studies.multiplicity.stages import Root, Stages

_EQUAL = 1e-9  # of an unknown's value
_VALLEY = 0.05  # how far apart two estimates of one singular root may be, for their sizes
_MOST_SINGULAR = 20  # beyond which they are taken for a continuum


class Roots:
    def __init__(self, stages: Stages, block: Block) -> None:
        self._stages, self._block = stages, block
        self.found: list[Root] = []
        self.regular = 0
        self._points, self._boxes = np.zeros((0, block.width)), np.zeros((0, block.width, 2))
        self._hits = Counter[int]()

    @property
    def seem_endless(self) -> bool:
        return len(self.found) - self.regular >= _MOST_SINGULAR

    @property
    def fewest_hits(self) -> float:
        """Of the regular roots. One that few starts reach hints at others that none does."""
        hits = [self._hits[place] for place, root in enumerate(self.found) if root.box is not None]
        return min(hits, default=np.inf)

    def recognises(self, point: Floats, closeness: float) -> bool:
        """Whether a known root is that close, for the unknowns' sizes. That counts as a hit."""
        self._hits.update(near := self._near(point, closeness))
        return bool(near)

    def overlapping(self, box: Floats) -> list[int]:
        is_met = (self._boxes[..., 0] <= box[:, 1]) & (box[:, 0] <= self._boxes[..., 1])
        return np.flatnonzero(is_met.all(axis=1)).tolist()

    def add(self, root: Root) -> Root:
        self.found.append(root)
        self.regular += root.box is not None
        box = np.full(self._boxes.shape[1:], np.nan) if root.box is None else root.box
        self._points = np.vstack([self._points, root.point])
        self._boxes = np.concatenate([self._boxes, box[None]])
        return root

    def offer(self, point: Floats) -> Root | None:
        """A point with negligible residuals. Return its root, if that is new."""
        block = self._block
        point = to_the_last_digit(block, point)
        near = self._near(point, _VALLEY)
        same = [i for i in near if np.allclose(point, self._points[i], _EQUAL, _EQUAL**2)]
        if not same:
            root = self._stages.enclosed(block, point)
            same = [] if root.box is None else self.overlapping(root.box)
            same += [i for i in near if self._share_a_valley(root, self.found[i])]
        self._hits.update(same[:1] or [len(self.found)])
        return None if same or (root.box is None and self.seem_endless) else self.add(root)

    def _near(self, point: Floats, closeness: float) -> list[int]:
        most = closeness * np.maximum(abs(point), self._block.sizes)
        return np.flatnonzero((abs(self._points - point) <= most).all(axis=1)).tolist()

    def _share_a_valley(self, first: Root, second: Root) -> bool:
        """A singular root is known only roughly, since the residuals are flat around it."""
        if first.box is not None and second.box is not None:
            return False
        block, middle = self._block, (first.point + second.point) / 2
        return is_same(block, first.point, second.point) or block.at(middle).is_root
