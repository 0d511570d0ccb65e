"""The residuals and derivatives of one block, in compiled code."""

import math
from typing import NamedTuple

import numpy as np

from ipresolve.equations.system import System
from ipresolve.interval.operators import Op
from ipresolve.problem.derivatives import note_slopes
from ipresolve.problem.evaluate import value_of
from ipresolve.problem.graph import Floats, Records
from ipresolve.runtime.kernels.decorators import compiled, kernel

ROUNDING = 1e-11  # a residual this small beside its row's terms is a root's
_TRACE = 1e-6  # of its typical size: a smaller unknown counts as this large among those terms

# For one pair of the block at hand.
SLOT = np.dtype(
    [
        ("residual", np.float64),
        ("terms", np.float64),  # the sum of their magnitudes
        ("norm", np.float64),  # of its row, once the columns are scaled
        ("scale", np.float64),  # of its column
        ("point", np.float64),
        ("step", np.float64),
        ("pivot", np.int64),
    ]
)


class Pad(NamedTuple):
    """All that changes while a system is solved."""

    values: Floats  # by node
    slopes: Floats  # by edge
    gradients: Floats
    work: Floats  # by place in a block
    slots: Records


def new_pad(system: System, values: Floats) -> Pad:
    widest = (system.blocks["end"] - system.blocks["first"]).max(initial=0)
    lists = map(np.zeros, (len(system.graph.edges), len(system.columns), widest))
    return Pad(values, next(lists), next(lists), next(lists), np.zeros(widest, SLOT))


@kernel
def evaluate_tape(system: System, first: int, end: int, pad: Pad) -> None:
    run_tape(system, first, end, pad)


@compiled
def run_tape(system: System, first: int, end: int, pad: Pad) -> None:
    for index in system.tape[first:end]:
        pad.values[index] = value_of(system.graph, pad.values, index)


@kernel
def linearise_block(system: System, number: int, floor: float, pad: Pad) -> float:
    return linearise(system, number, floor, pad)


@compiled
def linearise(system: System, number: int, floor: float, pad: Pad) -> float:
    """Fill in the gradients and the slots, and return the length of the scaled residuals.

    That is 0 at a root. An unknown is scaled by its value, or by `floor` times its typical size.
    """
    block = system.blocks[number]
    pairs = system.pairs[block.first : block.end]
    for place in range(len(pairs)):
        slot, pad.work[place] = pad.slots[place], 0.0
        slot.point = pad.values[pairs[place].variable]
        slot.scale = max(floor * pairs[place].size, abs(slot.point))
    for index in system.tape[block.tape : block.rest]:
        differentiate(system, index, pad)
    squares, is_root = 0.0, True
    for place in range(len(pairs)):
        slot = pad.slots[place]
        _measure_row(system, pairs, place, pad)
        is_root &= abs(slot.residual) <= ROUNDING * slot.terms < math.inf
        squares += (slot.residual / slot.norm) * (slot.residual / slot.norm)
    return 0.0 if is_root else math.sqrt(squares + 1e-300)


@compiled
def differentiate(system: System, index: int, pad: Pad) -> None:
    node, own = system.graph.nodes[index], system.spans[index]
    if node.op == Op.VARIABLE:
        pad.gradients[own.first] = 1.0
        return
    note_slopes(system.graph, index, pad.values, pad.slopes)
    for position in range(node.first, node.end):
        child, slope = system.graph.edges[position].child, pad.slopes[position]
        if slope != 0 and system.stages[child] == system.stages[index]:
            for entry in range(system.spans[child].first, system.spans[child].end):
                if pad.gradients[entry] != 0:
                    pad.work[system.columns[entry]] += slope * pad.gradients[entry]
    for entry in range(own.first, own.end):
        column = system.columns[entry]
        pad.gradients[entry], pad.work[column] = pad.work[column], 0.0


@compiled
def _measure_row(system: System, pairs: Records, place: int, pad: Pad) -> None:
    root, slot = pairs[place].root, pad.slots[place]
    node, terms, squares = system.graph.nodes[root], abs(pairs[place].target), 0.0
    if node.op == Op.SUM:
        for edge in system.graph.edges[node.first : node.end]:
            terms += abs(edge.weight * pad.values[edge.child])
    for entry in range(system.spans[root].first, system.spans[root].end):
        slope, column = pad.gradients[entry], system.columns[entry]
        own = pad.slots[column]
        if math.isfinite(slope):
            terms += abs(slope) * max(_TRACE * pairs[column].size, abs(own.point))
            squares += (slope * own.scale) * (slope * own.scale)
    slot.residual, slot.terms = pad.values[root] - pairs[place].target, terms
    slot.norm = math.sqrt(squares) if 0 < squares < math.inf else 1.0


@kernel
def keeps_to_limits(system: System, number: int, pad: Pad) -> bool:
    return is_within_limits(system, number, pad)


@compiled
def is_within_limits(system: System, number: int, pad: Pad) -> bool:
    for index in system.tape[system.blocks[number].tape : system.blocks[number].last]:
        span = system.spans[index]
        if not (math.isnan(span.lower) or span.lower <= pad.values[index] <= span.upper):
            return False
    return True


@kernel
def count_collapsed(system: System, number: int, pad: Pad) -> int:
    return collapsed_nodes(system, number, pad)


@compiled
def collapsed_nodes(system: System, number: int, pad: Pad) -> int:
    block, count = system.blocks[number], 0
    for index in system.tape[block.tape : block.last if block.is_choosy else block.tape]:
        span, value = system.spans[index], pad.values[index]
        count += value < span.floor or value > span.ceiling or abs(value) < span.least
    return count
