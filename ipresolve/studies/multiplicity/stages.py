"""Square equations in blocks: a value and an enclosure for each node so far, and the roots."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from ipresolve.formats.origin import Kind, Origin, inherited_scales
from ipresolve.nlp.sizes import typical_sizes
from ipresolve.nlp.values import values_at
from ipresolve.numerics.block import Block
from ipresolve.numerics.enclose import Ranges, new_ranges
from ipresolve.numerics.interval_newton import enclosed_root
from ipresolve.numerics.linearise import workspace_for
from ipresolve.numerics.newton import polish_root
from ipresolve.numerics.search import is_same_root
from ipresolve.numerics.system import PAIR, System
from ipresolve.problem.graph import NONE, Floats, Indices, Records
from ipresolve.problem.problem import Problem
from ipresolve.runtime.budget import Budget

_EQUAL_POINT_TOLERANCE = 1e-9  # relative, within which two points are one root
_SINGULAR_ROOT_SPREAD = 0.05  # the most between two estimates of one such root, for their sizes
ARRIVAL_TOLERANCE = 1e-7  # a scaled distance or residual that shows a start to have arrived
_MOST_SINGULAR_ROOTS = 20  # beyond which they are taken for a continuum


class Root(NamedTuple):
    point: Floats
    box: Floats | None  # holds exactly one root; None if it is singular, or can't be enclosed


class Stages:
    """A block triangular system, with the values and ranges of the blocks solved so far."""

    def __init__(self, problem: Problem, system: System, start: Floats, budget: Budget) -> None:
        self.problem, self.system, self.budget = problem, system, budget
        self.workspace = workspace_for(system, problem.opaques, values_at(problem, start))
        exact = np.repeat(self.workspace.values[:, None], 2, axis=1)
        self.ranges: Ranges = new_ranges(system, exact)
        self._blocks: dict[int, Block] = {}

    def block(self, number: int) -> Block:
        if number not in self._blocks:
            opaques = self.problem.opaques
            self._blocks[number] = Block(self.system, number, self.workspace, opaques, self.budget)
        return self._blocks[number]

    def nodes(self, number: int) -> Indices:
        block = self.system.blocks[number]
        return self.system.tape[block["tape"] : block["last"]]

    def enclosed(self, block: Block, point: Floats) -> Root:
        """Try to prove a box around a point, which must be a root to rounding."""
        targets = block.pairs["target"][:, None] + np.outer(2 * block.pairs["slack"], [-1, 1])
        return Root(point, enclosed_root(block, point, self.ranges, targets))


def pairs_of(
    problem: Problem,
    origin: Origin,
    table: Records,
    places: Indices,
    unknowns: Indices,
    bounds: Floats,
) -> Records:
    """Pair the equations at these places in the table of conditions with these unknowns."""
    factors = abs(origin.scaling_factors(Kind.VARIABLE))
    is_usable = (0 < factors) & (factors < np.inf)
    factors = inherited_scales(problem, np.where(is_usable, factors, np.nan))
    sizes = typical_sizes(problem, factors, *bounds)
    pairs, equations = np.zeros(len(places), PAIR), table[places]
    pairs["root"], pairs["target"] = equations["node"], equations["lower"]
    pairs["row"], pairs["variable"], pairs["carried"] = places, unknowns, NONE
    pairs["slack"] = problem.rows["error"][equations["row"]]
    pairs["lower"], pairs["upper"], pairs["size"] = (array[unknowns] for array in (*bounds, sizes))
    return pairs


class Roots:
    """The distinct roots of one block, and how many starts have reached each."""

    def __init__(self, stages: Stages, block: Block) -> None:
        self._stages, self._block = stages, block
        self.found: list[Root] = []
        self.regular = 0
        self._points, self._boxes = np.zeros((0, block.width)), np.zeros((0, block.width, 2))
        self._hits = Counter[int]()

    @property
    def is_continuum(self) -> bool:
        return len(self.found) - self.regular >= _MOST_SINGULAR_ROOTS

    @property
    def fewest_hits(self) -> float:
        """The fewest starts that reached a regular root. Few hint at roots that none does."""
        hits = [self._hits[place] for place, root in enumerate(self.found) if root.box is not None]
        return min(hits, default=np.inf)

    def recognises(self, point: Floats, closeness: float) -> bool:
        """Return whether a known root is that close, relative to the sizes, and count a hit."""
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
        """Take a point with negligible residuals, and return its root if that is new."""
        block = self._block
        point = polish_root(block, point)
        near = self._near(point, _SINGULAR_ROOT_SPREAD)
        tolerances = _EQUAL_POINT_TOLERANCE, _EQUAL_POINT_TOLERANCE**2
        same = [i for i in near if np.allclose(point, self._points[i], *tolerances)]
        if not same:
            root = self._stages.enclosed(block, point)
            same = [] if root.box is None else self.overlapping(root.box)
            same += [i for i in near if self._are_one_root(root, self.found[i])]
        self._hits.update(same[:1] or [len(self.found)])
        return None if same or (root.box is None and self.is_continuum) else self.add(root)

    def _near(self, point: Floats, closeness: float) -> list[int]:
        most = closeness * np.maximum(abs(point), self._block.sizes)
        return np.flatnonzero((abs(self._points - point) <= most).all(axis=1)).tolist()

    def _are_one_root(self, first: Root, second: Root) -> bool:
        """Allow for a singular root being known only roughly, as the residuals are flat there."""
        if first.box is not None and second.box is not None:
            return False
        block, middle = self._block, (first.point + second.point) / 2
        return is_same_root(block, first.point, second.point) or block.at(middle).is_root
