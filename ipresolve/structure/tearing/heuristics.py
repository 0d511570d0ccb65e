"""Good tears, for all blocks at once, by passes of linear time."""

import numpy as np

from ipresolve.runtime.arrays import Indices, Mask
from ipresolve.runtime.budget import Budget
from ipresolve.structure.tearing.elimination import ANY, FREE, NEVER, BipartiteGraph, eliminate
from ipresolve.structure.tearing.simplify import Blocks

# By rows, by columns, and from both sides. What costs nothing is always taken from either side.
_COUNT_LIMITS = ((ANY, FREE), (FREE, ANY), (ANY, ANY))
# The work of calling NumPy, whatever the size.
_NUMPY_OVERHEAD = 4000
# A walk ends after this many steps without a gain, and the search after as many such walks.
_MAX_IDLE_STEPS = 6


def improve(
    graph: BipartiteGraph, blocks: Blocks, tears: Mask, lower: Indices, budget: Budget
) -> Mask:
    """Return each block's best of these tears, the Hessenberg orderings, and walks from those."""
    random = np.random.default_rng(0)
    work = _NUMPY_OVERHEAD + len(graph.neighbours) + 2 * graph.size
    attempt = last_gain = 0
    while attempt - last_gain < _MAX_IDLE_STEPS * len(_COUNT_LIMITS):
        if budget.exhausted or (blocks.total(tears) <= lower).all():
            break
        # The given sequence comes first, since models are often written in a good one.
        ties = random.permutation(graph.size) if attempt >= len(_COUNT_LIMITS) else None
        limits = _COUNT_LIMITS[attempt % len(_COUNT_LIMITS)]
        found = eliminate(graph, *limits, ties).unused[graph.height :]
        budget.spend(work)
        attempt += 1
        before = tears.sum()
        if attempt == len(_COUNT_LIMITS):
            found = better(blocks, tears, found)
        if attempt >= len(_COUNT_LIMITS):
            found = walk(graph, found, lower.sum(), random, budget)
        tears = better(blocks, tears, found)
        if tears.sum() < before:
            last_gain = attempt
    return tears


def better(blocks: Blocks, first: Mask, second: Mask) -> Mask:
    """Take in each block the set with fewer tears, or the first if they tie."""
    return np.where((blocks.total(second) < blocks.total(first))[blocks.columns], second, first)


def walk(
    graph: BipartiteGraph, tears: Mask, lower: int, random: np.random.Generator, budget: Budget
) -> Mask:
    """Tear in a random sequence, then go backward from the rows left over, and again.

    No step loses a pivot. Each moves the tears about, and drops those that follow from others.
    """
    idle = 0
    while idle < _MAX_IDLE_STEPS and tears.sum() > lower and not budget.exhausted:
        guesses = random.permutation(np.flatnonzero(tears)) + graph.height
        spare = eliminate(graph, FREE, NEVER, guesses=guesses).unused[: graph.height]
        guesses = random.permutation(np.flatnonzero(spare))
        moved = eliminate(graph, NEVER, FREE, guesses=guesses).unused[graph.height :]
        idle = 0 if moved.sum() < tears.sum() else idle + 1
        tears = moved
        budget.spend(2 * (_NUMPY_OVERHEAD + len(graph.neighbours) + graph.size))
    return tears
