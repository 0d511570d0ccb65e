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
from ipresolve.solving.initialization.blocks import Blocks
from ipresolve.solving.initialization.cold_start import ColdStart
from ipresolve.solving.initialization.effort import Effort
from ipresolve.solving.initialization.ladder import Ladder
from ipresolve.solving.initialization.sequence import Sequence
from ipresolve.structure.triangular import implied_order


def from_a_copy(cold: ColdStart, plan: Blocks, block: Block) -> Iterator[RootResult]:
    """Along a time or a length, the last point is a solution but for one step."""
    if np.isfinite(borrowed := borrowed_for(cold, plan, block)).mean() > 1 / 2:
        start = np.where(np.isnan(borrowed), plan.starts[block.variables], borrowed)
        yield newton(block, start)
        yield newton(block, start, control=undamped)


def from_like_variables(cold: ColdStart, plan: Blocks, block: Block) -> Iterator[RootResult]:
    is_open = np.isnan(borrowed := borrowed_for(cold, plan, block))
    if is_open.all():
        return
    block = plan.off_its_solution(block)
    block.residuals(np.where(is_open, plan.starts[block.variables], borrowed))
    start = _completed(plan, block, is_open)
    yield newton(block, start)
    yield switch_on(block, start, is_open)
    for method in (homotopy, pseudo_transient, least_squares):
        yield method(block, start)


def _completed(plan: Blocks, block: Block, is_open: Mask) -> Floats:
    """The workspace's point, with the open unknowns that follow from the others solved for."""
    part = plan.for_part(block.paired(*implied_order(block.pattern.only(is_open[block.columns]))))
    Sequence(part, Ladder(Effort.LEAST)).sweep()
    return block.point


def borrowed_for(cold: ColdStart, plan: Blocks, block: Block) -> Floats:
    """Or NaN. Variables are numbered as the rows meet them, so the nearest number lends."""
    nodes, kinds = plan.reduced.problem.variables["node"], cold.kinds.astype(np.int64)
    values, own = plan.workspace.values[nodes], block.variables
    is_known = (plan.system.stages[nodes] < block.number) & np.isfinite(values) & (kinds != NONE)
    if not is_known.any():
        return np.full(block.width, np.nan)
    keys = 2 * len(kinds) * kinds + np.arange(len(kinds))
    known = np.flatnonzero(is_known)
    known = known[np.argsort(keys[known])]
    after = np.searchsorted(keys[known], keys[own])
    before, after = known[np.clip([after - 1, after], 0, len(known) - 1)]
    nearest = np.where(abs(keys[before] - keys[own]) <= abs(keys[after] - keys[own]), before, after)
    borrowed = pushed_inside(values[nearest], block.sizes, block.lower, block.upper)
    borrowed = np.where(kinds[nearest] == kinds[own], borrowed, np.nan)
    return np.where(cold.is_set[own], plan.starts[own], borrowed)
