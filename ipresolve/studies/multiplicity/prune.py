"""Branch and prune on one small block: a proof that none of its roots is missing.

A box is narrowed by propagation and by interval Newton, and split until it is refuted, or its
Jacobian is so close to one regular matrix that it can hold one root at most.
"""

import math
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ipresolve.interval.arithmetic import Interval, get, intersect, is_empty, put
from ipresolve.numerics.block import Block
from ipresolve.numerics.dense import MAX_DENSE_WIDTH
from ipresolve.numerics.enclose import Ranges
from ipresolve.numerics.interval_newton import (
    Existence,
    Scratch,
    centre_of,
    new_scratch,
    newton_step,
)
from ipresolve.numerics.system import System
from ipresolve.presolve.tighten.bounds import Propagated
from ipresolve.presolve.tighten.propagate import (
    ConstraintNetwork,
    PropagationLimits,
    new_network,
    visit,
)
from ipresolve.presolve.tighten.revise import Revision, new_revision, range_of
from ipresolve.problem.graph import Floats, Indices
from ipresolve.runtime.budget import OutOfTime
from ipresolve.runtime.kernels.decorators import compiled, kernel
from ipresolve.studies.multiplicity.stages import Stages

_MOST_PROPAGATION_SWEEPS, _MOST_NARROWING_ROUNDS = 20, 100
_WIDTH_SHARE_LEFT = 0.75  # narrowing goes on while it leaves less than this of some range
_LEAST_SPLIT_WIDTH = 1e-8  # relative to the value
_LEAST_VALUE_PER_SIZE = 1e-12  # what counts as the value, for a range around zero
_CUT_POSITION = 0.4871  # so that no cut falls on a round number, where roots tend to lie
_BOX_INFLATIONS = ((1.0, 1e-60), (30.0, 1e-15), (1000.0, 1e-10))  # of a width, and of a size
_WIDE_RANGE_RATIO = 1e4  # of a width to a magnitude, beyond which a range spans many decades
_FARTHEST_CUT = 1e30
_OPEN_BOXES, _WORK_DONE = range(2)  # places in `counts`
_FULL_WORK_WIDTH = 10  # a wider block gets less of the work, since its boxes are too many anyway
_WORK_SHARE_AFTER_FAILURE = 0.03  # for the same block on a later branch
_VISITS_PER_CALL = 500_000
_DEPTH_PER_UNKNOWN, _MOST_UNDECIDED_LEAVES = 200, 2000


class Leaf(IntEnum):
    NONE = 0  # no box is left, or no work
    SINGLE = 1  # it holds exactly one root, and is as narrow as rounding allows
    UNDECIDED = 2  # it can't be split


class Prover(NamedTuple):
    """The arrays that branch and prune needs in compiled code."""

    system: System
    network: ConstraintNetwork  # it has no agenda: the stage is swept up and down
    revision: Revision
    whole: Floats  # by node: its range over all solutions
    ranges: Ranges  # those of earlier stages are known
    scratch: Scratch


@kernel
def next_leaf(prover: Prover, number: int, stack: Floats, counts: Indices, work: int) -> int:
    """Search for a leaf, and leave it on the stack just above the boxes that are still open."""
    while counts[_OPEN_BOXES] > 0 and counts[_WORK_DONE] < work:
        counts[_OPEN_BOXES] -= 1
        box = stack[counts[_OPEN_BOXES]]
        verdict = _narrow(prover, number, box, counts)
        if verdict == Existence.REGULAR:
            return Leaf.SINGLE.value if _has_root(prover, number, box) else Leaf.UNDECIDED.value
        if verdict != Existence.EMPTY:
            place = _unknown_to_split(prover, number, box, verdict)
            if place < 0 or counts[_OPEN_BOXES] + 2 > len(stack):
                return Leaf.UNDECIDED.value
            half, at = stack[counts[_OPEN_BOXES] + 1], _cut_point(get(box, place))
            for other in range(len(box)):
                put(half, other, get(box, other))
            half[place, 1] = box[place, 0] = at
            counts[_OPEN_BOXES] += 2
    return Leaf.NONE.value


@compiled
def _narrow(prover: Prover, number: int, box: Floats, counts: Indices) -> int:
    system, before = prover.system, prover.scratch.before
    block, is_regular, verdict = system.blocks[number], False, Existence.SILENT.value
    for _ in range(_MOST_NARROWING_ROUNDS):
        for place in range(len(box)):
            put(before, place, get(box, place))
        if not contract(prover, number, box, counts):
            return Existence.EMPTY.value
        verdict = newton_step(system, number, box, prover.whole, prover.ranges, prover.scratch)
        counts[_WORK_DONE] += 3 * (block.rest - block.tape) + len(box) ** 3 // 8 + len(box) ** 2
        if verdict == Existence.EMPTY:
            return verdict
        is_regular |= verdict == Existence.REGULAR
        has_narrowed = False
        for place in range(len(box)):
            has_narrowed |= _has_narrowed(get(before, place), get(box, place))
        if not has_narrowed:
            break
    return Existence.REGULAR.value if is_regular else verdict


@compiled
def _has_root(prover: Prover, number: int, box: Floats) -> bool:
    """Return whether Newton's step maps a slightly wider box into itself; then keep that image.

    Beside a multiple root, a box may be regular and hold no root, though rounding hides that.
    """
    system, wider = prover.system, prover.scratch.before[: len(box)]
    pairs = system.pairs[system.blocks[number].first :]
    for inflation in _BOX_INFLATIONS:
        for place in range(len(box)):
            put(wider, place, _inflated(get(box, place), pairs[place].size, inflation))
        verdict = newton_step(system, number, wider, prover.whole, prover.ranges, prover.scratch)
        is_inside = verdict == Existence.REGULAR
        for place in range(len(box)):
            lower, upper = _inflated(get(box, place), pairs[place].size, inflation)
            is_inside &= lower < wider[place, 0] and wider[place, 1] < upper
        if is_inside:
            for place in range(len(box)):
                put(box, place, get(wider, place))
            return True
    return False


@compiled
def _inflated(x: Interval, size: float, inflation: tuple[float, float]) -> Interval:
    margin = inflation[0] * (x[1] - x[0] + 1e-12 * abs(centre_of(x))) + inflation[1] * size
    return x[0] - margin, x[1] + margin


@compiled
def contract(prover: Prover, number: int, box: Floats, counts: Indices) -> bool:
    """Propagate within the block's stage. False if the box is refuted."""
    system, cells, block = prover.system, prover.network.box, prover.system.blocks[number]
    nodes, pairs = system.tape[block.tape : block.last], system.pairs[block.first : block.end]
    for index in nodes:
        cell, node = cells[index], system.graph.nodes[index]
        cell.lower, cell.upper = get(prover.whole, index)
        for edge in system.graph.edges[node.first : node.end]:
            if system.stages[edge.child] != number:
                cell = cells[edge.child]
                cell.lower, cell.upper = get(prover.ranges.values, edge.child)
    for place in range(len(pairs)):
        cell = cells[pairs[place].variable]
        cell.lower, cell.upper = intersect(get(box, place), (cell.lower, cell.upper))
        if is_empty((cell.lower, cell.upper)):
            return False
    for _ in range(_MOST_PROPAGATION_SWEEPS):
        counts[_WORK_DONE] += 2 * len(nodes)
        for step in range(2 * len(nodes)):
            index = nodes[min(step, 2 * len(nodes) - 1 - step)]
            if not visit(prover.network, index, prover.revision):
                return False
        has_narrowed = False
        for place in range(len(pairs)):
            x = range_of(cells, pairs[place].variable)
            has_narrowed |= _has_narrowed(get(box, place), x)
            put(box, place, x)
        if not has_narrowed:
            break
    return True


@compiled
def _has_narrowed(old: Interval, new: Interval) -> bool:
    is_bounded_now = math.isinf(old[0]) != math.isinf(new[0]) or old[1] == math.inf != new[1]
    return is_bounded_now or new[1] - new[0] < _WIDTH_SHARE_LEFT * (old[1] - old[0])


@compiled
def _unknown_to_split(prover: Prover, number: int, box: Floats, verdict: int) -> int:
    """Return the unknown with the largest share in the rows' spread, or the widest, or -1."""
    system, block = prover.system, prover.system.blocks[number]
    pairs, best, most = system.pairs[block.first : block.end], -1, -1.0
    for place in range(len(pairs)):
        x, size = get(box, place), pairs[place].size
        least = _LEAST_SPLIT_WIDTH * max(abs(centre_of(x)), _LEAST_VALUE_PER_SIZE * size)
        if x[1] - x[0] > least and x[0] < _cut_point(x) < x[1]:
            share = prover.scratch.shares[place]
            if verdict == Existence.SILENT:
                whole = get(prover.whole, pairs[place].variable)
                widest = max(size, abs(centre_of(x))) * _WIDE_RANGE_RATIO
                share = (x[1] - x[0]) / min(whole[1] - whole[0], widest)
            if share > most:
                best, most = place, share
    return best


@compiled
def _cut_point(x: Interval) -> float:
    """Return where to split a range. One that spans many decades is halved in the logarithm."""
    least_magnitude = min(abs(x[0]), abs(x[1])) if x[0] * x[1] > 0 else 0.0
    if x[1] - x[0] <= _WIDE_RANGE_RATIO * max(1.0, least_magnitude):
        return x[0] + _CUT_POSITION * (x[1] - x[0])
    first, last = math.asinh(max(x[0], -_FARTHEST_CUT)), math.asinh(min(x[1], _FARTHEST_CUT))
    return math.sinh(first + _CUT_POSITION * (last - first)) if last - first > 1 else x[0]


@kernel
def contract_box(prover: Prover, number: int, box: Floats, counts: Indices) -> bool:
    return contract(prover, number, box, counts)


class Proofs:
    """Runs branch and prune on each block, within a budget of work."""

    def __init__(self, stages: Stages, propagated: Propagated, work: float) -> None:
        system, cells = stages.system, propagated.box
        effort = PropagationLimits(0, stages.problem.slack)
        network = new_network(system.graph, propagated.conditions, effort, None, 0)
        whole = np.stack([cells["lower"], cells["upper"]], axis=1)
        scratch = new_scratch(min(MAX_DENSE_WIDTH, len(stages.workspace.slots)))
        revision = new_revision(system.graph)
        self._prover = Prover(system, network, revision, whole, stages.ranges, scratch)
        self._stages, self._work, self._failed = stages, work, set[int]()
        constants = system.stages < 0
        stages.ranges.values[constants] = whole[constants]

    def contracted(self, block: Block, box: Floats | None = None) -> Floats | None:
        """Return what propagation leaves of the box, or of the bounds; None if nothing."""
        box = self._prover.whole[block.variables] if box is None else box.copy()
        return box if contract_box(self._prover, block.number, box, np.zeros(2, np.int64)) else None

    def enter(self, block: Block, box: Floats) -> bool:
        """Give the stage its ranges over a root's box. False if a bound or a row refutes it."""
        if self.contracted(block, box) is None:
            return False
        nodes = self._stages.nodes(block.number)
        cells, ranges = self._prover.network.box[nodes], self._stages.ranges.values
        ranges[nodes, 0], ranges[nodes, 1] = cells["lower"], cells["upper"]
        return True

    def leaves(self, block: Block, box: Floats) -> Iterator[tuple[Floats | None, bool]]:
        """Yield each leaf and whether it holds exactly one root; then None if the budget ends."""
        stack = np.empty((_DEPTH_PER_UNKNOWN * block.width, block.width, 2))
        stack[0], counts, undecided = box, np.array([1, 0], np.int64), 0
        allowed = self._work * min(1.0, (_FULL_WORK_WIDTH / block.width) ** 1.5)
        allowed *= _WORK_SHARE_AFTER_FAILURE if block.number in self._failed else 1
        while counts[_OPEN_BOXES] > 0:
            if block.budget.exhausted:
                raise OutOfTime
            if counts[_WORK_DONE] >= allowed or undecided > _MOST_UNDECIDED_LEAVES:
                self._failed.add(block.number)
                yield None, False
                return
            until = math.ceil(min(counts[_WORK_DONE] + _VISITS_PER_CALL, allowed))
            if (leaf := next_leaf(self._prover, block.number, stack, counts, until)) != Leaf.NONE:
                undecided += leaf == Leaf.UNDECIDED
                yield stack[counts[_OPEN_BOXES]].copy(), leaf == Leaf.SINGLE
