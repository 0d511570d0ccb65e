"""Starting up a recycle as a sequential-modular simulator would, and then running it until steady.

With the torn streams held, a block falls apart into its units, which are easy. The streams then
follow what comes round with a lag, as if each held a tank.
"""

from collections.abc import Iterator

import numpy as np

from ipresolve.numerics.block import Block
from ipresolve.numerics.continuation import run_to_steady_state
from ipresolve.numerics.newton import RootResult
from ipresolve.problem.graph import Floats, Indices
from ipresolve.solving.heuristics import is_on
from ipresolve.solving.initialization.blocks import SquareSystem
from ipresolve.solving.initialization.ladder import Ladder
from ipresolve.solving.initialization.sequence import Sequence
from ipresolve.structure.matching import cheapest_matching

_DEFAULT_RATIO = (
    5.0  # a value this many times its nominal size, or as much below it, is a mere default
)


def start_up(square: SquareSystem, block: Block) -> Iterator[RootResult]:
    is_link = block.variables[block.columns] == block.pairs["carried"][block.rows]
    if not is_link.any():
        return
    matched = cheapest_matching(block.pattern, 2.0 - is_link)
    links = np.flatnonzero(is_link & (matched[block.rows] == block.columns))
    if not 0 < len(links) < block.width:
        return
    block = square.with_loose_bounds(block)
    pairs = np.delete(block.paired(np.arange(block.width), matched), block.rows[links])
    for start in _starts(square, block, block.columns[links]):
        block.residuals(start)
        Sequence(square.for_part(pairs), Ladder()).sweep()
        yield run_to_steady_state(block, block.point, links)


def _starts(square: SquareSystem, block: Block, torn: Indices) -> Iterator[Floats]:
    """Yield starts, first with the streams that the scaling factors lead one to expect."""
    start, nominal = square.starts[block.variables], square.nominal[block.variables]
    is_far = (abs(np.log(start / nominal)) > np.log(_DEFAULT_RATIO)) & (start > 0)
    is_far &= (block.lower < nominal) & (nominal < block.upper)
    if is_far[torn].any() and is_on("torn streams at their nominal sizes"):
        expected = start.copy()
        expected[torn] = np.where(is_far, nominal, start)[torn]
        yield expected
    yield start
