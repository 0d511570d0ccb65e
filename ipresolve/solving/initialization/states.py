"""Starting from guessed states of the streams, from which all other unknowns follow.

Every property, rate and law then holds at the start, and only the balances are left to close.
"""

from collections.abc import Iterator

import numpy as np

from ipresolve.numerics.block import Block
from ipresolve.numerics.continuation import homotopy
from ipresolve.numerics.newton import RootResult, newton
from ipresolve.problem.graph import Floats
from ipresolve.solving.initialization.blocks import Blocks
from ipresolve.solving.initialization.cold_start import ColdStart
from ipresolve.solving.initialization.effort import Effort
from ipresolve.solving.initialization.ladder import Ladder
from ipresolve.solving.initialization.likeness import borrowed_for
from ipresolve.solving.initialization.sequence import Sequence
from ipresolve.structure.matching import cheapest_matching

# The costs of solving a row for an unknown. A linear row is likely a balance, and best left over.
_FORMULA, _LINEAR, _IMPLICIT = 1, 2, 4
_TRACE = 1e-3  # of the largest like value


def from_like_states(cold: ColdStart, plan: Blocks, block: Block) -> Iterator[RootResult]:
    is_state, borrowed = cold.is_state[block.variables], borrowed_for(cold, plan, block)
    if is_state.all() or not (is_state & np.isfinite(borrowed)).any():
        return
    pattern = block.marked_pattern()
    is_linear = np.bincount(pattern.rows, ~pattern.marked, block.width) == 0
    rest = pattern.with_columns(~is_state).transposed()
    costs = np.where(rest.marked, np.where(is_linear[rest.columns], _LINEAR, _FORMULA), _IMPLICIT)
    block = plan.off_its_solution(block)
    block.residuals(np.where(np.isnan(borrowed), plan.starts[block.variables], borrowed))
    pairs = block.paired(cheapest_matching(rest, costs), np.flatnonzero(~is_state))
    Sequence(plan.for_part(pairs), Ladder(Effort.BRIEF)).sweep()
    start = block.point
    yield newton(block, start)
    yield homotopy(block, start)


def keeping_signs(cold: ColdStart, block: Block, point: Floats) -> Block:
    """A flow or a pressure stays positive, even where the model doesn't say so."""
    kinds = cold.kinds[block.variables]
    largest = np.zeros(kinds.max() + 2)
    np.maximum.at(largest, kinds, abs(point))
    is_positive = cold.is_state[block.variables] & (point > _TRACE * largest[kinds])
    return block.within(np.where(is_positive, np.maximum(block.lower, 0), block.lower), block.upper)
