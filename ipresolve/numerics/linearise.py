"""The residuals and derivatives of one block, in compiled code."""

import math

import numpy as np

from ipresolve.nlp.chain import Workspace, differentiate, new_workspace
from ipresolve.nlp.external.guard import guarded
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.nlp.values import term_size, value_of
from ipresolve.numerics.system import System
from ipresolve.problem.graph import Floats, Records
from ipresolve.problem.problem import Opaque
from ipresolve.runtime.arrays import record_type
from ipresolve.runtime.kernels.decorators import compiled, kernel

ROOT_RESIDUAL = Tolerances.rounding  # a residual this small beside its row's terms is a root's
TERM_FLOOR = 1e-6  # In those terms, an unknown counts as at least this share of its typical size.

# Scratch space for one pair of the block at hand.
SLOT = record_type(
    residual=np.float64,
    terms=np.float64,  # the sum of their magnitudes
    norm=np.float64,  # of its row, once the columns are scaled
    scale=np.float64,  # of its column
    point=np.float64,
    step=np.float64,
    pivot=np.int64,
)


def workspace_for(system: System, opaques: list[Opaque], values: Floats) -> Workspace:
    widest = (system.blocks["end"] - system.blocks["first"]).max(initial=0)
    return new_workspace(system, opaques, values, widest)._replace(slots=np.zeros(widest, SLOT))


@guarded
@kernel
def evaluate_tape(system: System, first: int, end: int, workspace: Workspace) -> None:
    run_tape(system, first, end, workspace)


@compiled
def run_tape(system: System, first: int, end: int, workspace: Workspace) -> None:
    for index in system.tape[first:end]:
        workspace.values[index] = value_of(system.graph, workspace.calls, workspace.values, index)


@guarded
@kernel
def linearise_block(system: System, number: int, floor: float, workspace: Workspace) -> float:
    return linearise(system, number, floor, workspace)


@compiled
def linearise(system: System, number: int, floor: float, workspace: Workspace) -> float:
    """Fill in the gradients and the slots, and return the length of the scaled residuals.

    That is 0 at a root. An unknown is scaled by its value, or by `floor` times its typical size.
    """
    block = system.blocks[number]
    pairs = system.pairs[block.first : block.end]
    for place in range(len(pairs)):
        slot, workspace.work[place] = workspace.slots[place], 0.0
        slot.point = workspace.values[pairs[place].variable]
        slot.scale = max(floor * pairs[place].size, abs(slot.point))
    for index in system.tape[block.tape : block.rest]:
        differentiate(system, index, workspace)
    squares, is_root = 0.0, True
    for place in range(len(pairs)):
        slot = workspace.slots[place]
        _measure_row(system, pairs, place, workspace)
        is_root &= abs(slot.residual) <= ROOT_RESIDUAL * slot.terms < math.inf
        squares += (slot.residual / slot.norm) * (slot.residual / slot.norm)
    return 0.0 if is_root else math.sqrt(squares + 1e-300)


@compiled
def _measure_row(system: System, pairs: Records, place: int, workspace: Workspace) -> None:
    root, slot = pairs[place].root, workspace.slots[place]
    terms, squares = abs(pairs[place].target) + term_size(system.graph, workspace.values, root), 0.0
    for entry in range(system.spans[root].first, system.spans[root].end):
        partial, column = workspace.gradients[entry], system.columns[entry]
        unknown = workspace.slots[column]
        if math.isfinite(partial):
            terms += abs(partial) * max(TERM_FLOOR * pairs[column].size, abs(unknown.point))
            squares += (partial * unknown.scale) * (partial * unknown.scale)
    slot.residual, slot.terms = workspace.values[root] - pairs[place].target, terms
    slot.norm = math.sqrt(squares) if 0 < squares < math.inf else 1.0


@kernel
def keeps_to_limits(system: System, number: int, workspace: Workspace) -> bool:
    return is_within_limits(system, number, workspace)


@compiled
def is_within_limits(system: System, number: int, workspace: Workspace) -> bool:
    for index in system.tape[system.blocks[number].tape : system.blocks[number].last]:
        span = system.spans[index]
        if not (math.isnan(span.lower) or span.lower <= workspace.values[index] <= span.upper):
            return False
    return True


@kernel
def count_collapsed(system: System, number: int, workspace: Workspace) -> int:
    return collapsed_nodes(system, number, workspace)


@compiled
def collapsed_nodes(system: System, number: int, workspace: Workspace) -> int:
    block, count = system.blocks[number], 0
    for index in system.tape[block.tape : block.last if block.is_choosy else block.tape]:
        span, value = system.spans[index], workspace.values[index]
        count += value < span.floor or value > span.ceiling or abs(value) < span.least
    return count
