"""Branch and prune on one small block: a proof that none of its roots is missing.

A box is narrowed by propagation and by interval Newton, and split until it is refuted, or its
Jacobian is so close to one regular matrix that it can hold one root at most.
"""

import math
from enum import IntEnum
from typing import NamedTuple

from ipresolve.interval.arithmetic import Interval, intersect, is_empty
from ipresolve.interval.arrays import get, put
from ipresolve.numerics.enclose import Ranges
from ipresolve.numerics.interval_newton import Existence, Scratch, centre_of, newton_step
from ipresolve.numerics.system import System
from ipresolve.presolve.tighten.propagate import ConstraintNetwork, visit
from ipresolve.presolve.tighten.revise import Revision, range_of
from ipresolve.problem.graph import Floats, Indices
from ipresolve.runtime.kernels.decorators import compiled, kernel

_MOST_SWEEPS, _MOST_ROUNDS = 20, 100
_GAIN = 0.75  # narrowing goes on while it leaves less than this of some range
_NARROW, _NOTHING = 1e-8, 1e-12  # of a value, and of a typical size: a range not worth splitting
_OFF_CENTRE = 0.4871  # so that no cut falls on a round number, where roots tend to lie
_INFLATIONS = ((1.0, 1e-60), (30.0, 1e-15), (1000.0, 1e-10))  # of a width, and of a typical size
_WIDE, _FAR = 1e4, 1e30
DEPTH, WORK = range(2)


class Leaf(IntEnum):
    NONE = 0  # no box is left, or no work
    SINGLE = 1  # it holds exactly one root, and is as narrow as rounding allows
    DOUBTFUL = 2  # it can't be split


class Prover(NamedTuple):
    system: System
    network: ConstraintNetwork  # it has no agenda: the stage is swept up and down
    revision: Revision
    whole: Floats  # by node: its range over all solutions
    ranges: Ranges  # those of earlier stages are known
    scratch: Scratch


@kernel
def next_leaf(prover: Prover, number: int, stack: Floats, counts: Indices, work: int) -> int:
    """The leaf is left on the stack, just above the boxes that are still open."""
    while counts[DEPTH] > 0 and counts[WORK] < work:
        counts[DEPTH] -= 1
        box = stack[counts[DEPTH]]
        verdict = _narrow(prover, number, box, counts)
        if verdict == Existence.REGULAR:
            return Leaf.SINGLE.value if _has_root(prover, number, box) else Leaf.DOUBTFUL.value
        if verdict != Existence.EMPTY:
            place = _to_split(prover, number, box, verdict)
            if place < 0 or counts[DEPTH] + 2 > len(stack):
                return Leaf.DOUBTFUL.value
            half, at = stack[counts[DEPTH] + 1], _cut(get(box, place))
            for other in range(len(box)):
                put(half, other, get(box, other))
            half[place, 1] = box[place, 0] = at
            counts[DEPTH] += 2
    return Leaf.NONE.value


@compiled
def _narrow(prover: Prover, number: int, box: Floats, counts: Indices) -> int:
    block, is_regular, verdict = prover.system.blocks[number], False, Existence.SILENT.value
    before = prover.scratch.before
    for _ in range(_MOST_ROUNDS):
        for place in range(len(box)):
            put(before, place, get(box, place))
        if not contract(prover, number, box, counts):
            return Existence.EMPTY.value
        verdict = newton_step(
            prover.system, number, box, prover.whole, prover.ranges, prover.scratch
        )
        counts[WORK] += 3 * (block.rest - block.tape) + len(box) ** 3 // 8 + len(box) ** 2
        if verdict == Existence.EMPTY:
            return verdict
        is_regular |= verdict == Existence.REGULAR
        has_gained = False
        for place in range(len(box)):
            has_gained |= _has_gained(get(before, place), get(box, place))
        if not has_gained:
            break
    return Existence.REGULAR.value if is_regular else verdict


@compiled
def _has_root(prover: Prover, number: int, box: Floats) -> bool:
    """Whether Newton's step maps a slightly wider box into itself. The box becomes that image.

    Beside a multiple root, a box may be regular and hold no root, though rounding hides that.
    """
    system, wider = prover.system, prover.scratch.before[: len(box)]
    pairs = system.pairs[system.blocks[number].first :]
    for inflation in _INFLATIONS:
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
    for _ in range(_MOST_SWEEPS):
        counts[WORK] += 2 * len(nodes)
        for step in range(2 * len(nodes)):
            index = nodes[min(step, 2 * len(nodes) - 1 - step)]
            if not visit(prover.network, index, prover.revision):
                return False
        has_gained = False
        for place in range(len(pairs)):
            x = range_of(cells, pairs[place].variable)
            has_gained |= _has_gained(get(box, place), x)
            put(box, place, x)
        if not has_gained:
            break
    return True


@compiled
def _has_gained(old: Interval, new: Interval) -> bool:
    is_bounded_now = math.isinf(old[0]) != math.isinf(new[0]) or old[1] == math.inf != new[1]
    return is_bounded_now or new[1] - new[0] < _GAIN * (old[1] - old[0])


@compiled
def _to_split(prover: Prover, number: int, box: Floats, verdict: int) -> int:
    """The unknown with the largest share in the rows' spread, or else the widest, or -1."""
    system, block = prover.system, prover.system.blocks[number]
    pairs, best, most = system.pairs[block.first : block.end], -1, -1.0
    for place in range(len(pairs)):
        x, size = get(box, place), pairs[place].size
        least = _NARROW * max(abs(centre_of(x)), _NOTHING * size)
        if x[1] - x[0] > least and x[0] < _cut(x) < x[1]:
            share = prover.scratch.shares[place]
            if verdict == Existence.SILENT:
                whole = get(prover.whole, pairs[place].variable)
                share = (x[1] - x[0]) / min(
                    whole[1] - whole[0], max(size, abs(centre_of(x))) * _WIDE
                )
            if share > most:
                best, most = place, share
    return best


@compiled
def _cut(x: Interval) -> float:
    """A range that spans many decades is halved in the logarithm."""
    if x[1] - x[0] <= _WIDE * max(1.0, min(abs(x[0]), abs(x[1])) if x[0] * x[1] > 0 else 0.0):
        return x[0] + _OFF_CENTRE * (x[1] - x[0])
    first, last = math.asinh(max(x[0], -_FAR)), math.asinh(min(x[1], _FAR))
    return math.sinh(first + _OFF_CENTRE * (last - first)) if last - first > 1 else x[0]


@kernel
def contract_box(prover: Prover, number: int, box: Floats, counts: Indices) -> bool:
    return contract(prover, number, box, counts)
