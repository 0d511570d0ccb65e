"""Newton's method for small or banded blocks, in compiled code: in turn, or from many starts.

It takes the damped steps of `newton.py`, whose overhead would outweigh such a block's work.
"""

import math

from ipresolve.nlp.chain import Workspace
from ipresolve.nlp.external.guard import guarded_and_timed
from ipresolve.numerics.banded import Band, factorise_band, solve_band
from ipresolve.numerics.linearise import collapsed_nodes, is_within_limits, linearise, run_tape
from ipresolve.numerics.system import System
from ipresolve.problem.graph import Floats, Mask, Records
from ipresolve.runtime.kernels.decorators import compiled, kernel

MAX_DENSE_WIDTH = 64  # beyond which a sparse factorisation is quicker
MIN_REGULAR_PIVOT, MAX_STEP_AT_ROOT = 1e-7, 1e-6
SCALE_FLOOR, MAX_NEWTON_STEPS, MIN_STEP_FRACTION = 1e-3, 40, 1e-4


@guarded_and_timed
@kernel
def solve_in_turn(
    system: System, first: int, end: int, workspace: Workspace, matrix: Floats
) -> int:
    """Solve blocks in order. Return the first that is large, fails, or has a collapsed root."""
    for number in range(first, end):
        block = system.blocks[number]
        if block.end - block.first > MAX_DENSE_WIDTH:
            return number
        is_solved = solve_block(system, number, workspace, matrix)
        if not is_solved or collapsed_nodes(system, number, workspace):
            return number
        if block.is_choosy and _is_singular(system, number, workspace, matrix):
            return number
    return end


@guarded_and_timed
@kernel
def solve_from(
    system: System, number: int, points: Floats, is_root: Mask, workspace: Workspace, matrix: Floats
) -> None:
    """Solve from each row of `points`, and overwrite it with the point where the steps end."""
    pairs = system.pairs[system.blocks[number].first : system.blocks[number].end]
    for start in range(len(points)):
        for place in range(len(pairs)):
            workspace.values[pairs[place].variable] = points[start, place]
        is_root[start] = solve_block(system, number, workspace, matrix)
        for place in range(len(pairs)):
            points[start, place] = workspace.values[pairs[place].variable]


@compiled
def solve_block(system: System, number: int, workspace: Workspace, matrix: Floats) -> bool:
    block = system.blocks[number]
    pairs, band = system.pairs[block.first : block.end], _band_of(system, number)
    run_tape(system, block.tape, block.rest, workspace)
    for _ in range(MAX_NEWTON_STEPS):
        norm = linearise(system, number, SCALE_FLOOR, workspace)
        if norm == 0:
            run_tape(system, block.rest, block.last, workspace)
            return is_within_limits(system, number, workspace)
        _fill_band(system, pairs, band, workspace, matrix)
        if not (norm < math.inf and factorise_band(matrix, workspace.slots[: len(pairs)], band)):
            return False
        if not _take_step(system, number, norm, workspace, matrix):
            return False
    return False


@compiled
def _is_singular(system: System, number: int, workspace: Workspace, matrix: Floats) -> bool:
    """Return whether, at the root just found, a pivot is small or the next step is not."""
    block, band = system.blocks[number], _band_of(system, number)
    pairs = system.pairs[block.first : block.end]
    _fill_band(system, pairs, band, workspace, matrix)
    is_regular = factorise_band(matrix, workspace.slots[: len(pairs)], band)
    for place in range(len(pairs) if is_regular else 0):
        is_regular &= abs(matrix[place * band[2] + place]) > MIN_REGULAR_PIVOT
    if is_regular:
        _store_residuals(pairs, workspace)
        slots = workspace.slots[: len(pairs)]
        is_regular = solve_band(matrix, slots, band, workspace.work) < MAX_STEP_AT_ROOT
    return not is_regular and len(pairs) > 1


@compiled
def _take_step(
    system: System, number: int, norm: float, workspace: Workspace, matrix: Floats
) -> bool:
    """Halve Newton's step until the residuals fall, or Deuflhard's monotonicity test passes."""
    block = system.blocks[number]
    pairs, slots = system.pairs[block.first : block.end], workspace.slots[: block.end - block.first]
    band = _band_of(system, number)
    _store_residuals(pairs, workspace)
    length, fraction = solve_band(matrix, slots, band, workspace.work), 1.0
    for place in range(len(slots)):
        slots[place].step = -workspace.work[place] * slots[place].scale
    to_boundary = 1.0 if block.is_linear else 1 - min(0.1, max(1e-6, norm))
    while fraction > MIN_STEP_FRACTION and length < math.inf:
        for place in range(len(slots)):
            pair, x = pairs[place], slots[place].point
            step = max(to_boundary * (pair.lower - x), fraction * slots[place].step)
            x += min(to_boundary * (pair.upper - x), step)
            workspace.values[pair.variable] = min(pair.upper, max(pair.lower, x))
        run_tape(system, block.tape, block.rest, workspace)
        if _store_residuals(pairs, workspace) < norm:
            return True
        if solve_band(matrix, slots, band, workspace.work) < (1 - fraction / 4) * length:
            return True
        fraction /= 2
    return False


@compiled
def _store_residuals(pairs: Records, workspace: Workspace) -> float:
    squares = 0.0
    for place in range(len(pairs)):
        pair, slot = pairs[place], workspace.slots[place]
        residual = (workspace.values[pair.root] - pair.target) / slot.norm
        workspace.work[place] = residual
        squares += residual * residual
    return math.sqrt(squares)


@compiled
def _band_of(system: System, number: int) -> Band:
    block = system.blocks[number]
    below, above = int(block.below), int(block.below + block.above)
    return below, above, min(block.end - block.first, below + above)


@compiled
def _fill_band(
    system: System, pairs: Records, band: Band, workspace: Workspace, matrix: Floats
) -> None:
    stride = band[2]
    for entry in range((len(pairs) - 1) * stride + len(pairs)):
        matrix[entry] = 0.0
    for row in range(len(pairs)):
        span = system.spans[pairs[row].root]
        for entry in range(span.first, span.end):
            column = system.columns[entry]
            factor = workspace.slots[column].scale / workspace.slots[row].norm
            matrix[row * stride + column] = factor * workspace.gradients[entry]
