"""Starting each unknown at the value of a like variable that is known already.

It is the guess that an engineer makes first: what leaves a unit is much like what enters it.
"""

from collections.abc import Iterator

import numpy as np

from ipresolve.nlp.sizes import pushed_inside
from ipresolve.numerics.block import Block
from ipresolve.numerics.continuation import homotopy, pseudo_transient, switch_on
from ipresolve.numerics.least_squares import least_squares
from ipresolve.numerics.newton import RootResult, newton, undamped
from ipresolve.problem.graph import NONE, Floats, Mask
from ipresolve.solving.initialization.blocks import SquareSystem
from ipresolve.solving.initialization.cold_start import ColdStart, Effort
from ipresolve.solving.initialization.ladder import Ladder
from ipresolve.solving.initialization.sequence import Sequence
from ipresolve.structure.matching import cheapest_matching
from ipresolve.structure.triangular import implied_order


def from_a_copy(cold: ColdStart, square: SquareSystem, block: Block) -> Iterator[RootResult]:
    """Start from the last point in time or along a length, which is only one step away."""
    if np.isfinite(borrowed := borrowed_for(cold, square, block)).mean() > 1 / 2:
        start = np.where(np.isnan(borrowed), square.starts[block.variables], borrowed)
        yield newton(block, start)
        yield newton(block, start, control=undamped)


def from_like_variables(
    cold: ColdStart, square: SquareSystem, block: Block
) -> Iterator[RootResult]:
    is_open = np.isnan(borrowed := borrowed_for(cold, square, block))
    if is_open.all():
        return
    block = square.with_loose_bounds(block)
    block.residuals(np.where(is_open, square.starts[block.variables], borrowed))
    start = _completed(square, block, is_open)
    yield newton(block, start)
    yield switch_on(block, start, is_open)
    for method in (homotopy, pseudo_transient, least_squares):
        yield method(block, start)


def _completed(square: SquareSystem, block: Block, is_open: Mask) -> Floats:
    """Return the workspace's point, after solving for those open unknowns that the rest fix."""
    part = square.for_part(block.paired(*implied_order(block.pattern.only(is_open[block.columns]))))
    Sequence(part, Ladder(Effort.LEAST)).sweep()
    return block.point


def borrowed_for(cold: ColdStart, square: SquareSystem, block: Block) -> Floats:
    """Return for each unknown the value of the like one with the nearest number, or NaN."""
    nodes, kinds = square.reduced.problem.variables["node"], cold.kinds.astype(np.int64)
    values, unknowns = square.workspace.values[nodes], block.variables
    is_known = (square.system.stages[nodes] < block.number) & np.isfinite(values) & (kinds != NONE)
    if not is_known.any():
        return np.full(block.width, np.nan)
    keys = 2 * len(kinds) * kinds + np.arange(len(kinds))
    known = np.flatnonzero(is_known)
    known = known[np.argsort(keys[known])]
    after = np.searchsorted(keys[known], keys[unknowns])
    before, after = known[np.clip([after - 1, after], 0, len(known) - 1)]
    nearest = np.where(
        abs(keys[before] - keys[unknowns]) <= abs(keys[after] - keys[unknowns]), before, after
    )
    borrowed = pushed_inside(values[nearest], block.sizes, block.lower, block.upper)
    borrowed = np.where(kinds[nearest] == kinds[unknowns], borrowed, np.nan)
    return np.where(cold.is_set[unknowns], square.starts[unknowns], borrowed)


# The costs of solving a row for an unknown. A linear row is likely a balance, and best left over.
_FORMULA, _LINEAR, _IMPLICIT = 1, 2, 4
_TRACE_SHARE = 1e-3  # of the largest like value


def from_like_states(cold: ColdStart, square: SquareSystem, block: Block) -> Iterator[RootResult]:
    """Guess the streams' states and compute all else from them, so that only balances are unmet."""
    is_state, borrowed = cold.is_state[block.variables], borrowed_for(cold, square, block)
    if is_state.all() or not (is_state & np.isfinite(borrowed)).any():
        return
    pattern = block.marked_pattern()
    is_linear = np.bincount(pattern.rows, ~pattern.marked, block.width) == 0
    rest = pattern.with_columns(~is_state).transposed()
    costs = np.where(rest.marked, np.where(is_linear[rest.columns], _LINEAR, _FORMULA), _IMPLICIT)
    block = square.with_loose_bounds(block)
    block.residuals(np.where(np.isnan(borrowed), square.starts[block.variables], borrowed))
    pairs = block.paired(cheapest_matching(rest, costs), np.flatnonzero(~is_state))
    Sequence(square.for_part(pairs), Ladder(Effort.BRIEF)).sweep()
    start = block.point
    yield newton(block, start)
    yield homotopy(block, start)


def keeping_signs(cold: ColdStart, block: Block, point: Floats) -> Block:
    """Bound a flow or a pressure below by zero, even where the model doesn't."""
    kinds = cold.kinds[block.variables]
    largest = np.zeros(kinds.max() + 2)
    np.maximum.at(largest, kinds, abs(point))
    is_positive = cold.is_state[block.variables] & (point > _TRACE_SHARE * largest[kinds])
    return block.within(np.where(is_positive, np.maximum(block.lower, 0), block.lower), block.upper)
