"""Tearing from end to end: simplify, order by heuristics, then solve block by block."""

import math
from collections.abc import Iterator

import numpy as np

from ipresolve.runtime.arrays import Indices, Mask
from ipresolve.runtime.budget import Budget, now
from ipresolve.structure.pattern import Pattern
from ipresolve.structure.tearing.block import Exact, TearingBlock
from ipresolve.structure.tearing.bounds import by_counts, by_matching, by_slices
from ipresolve.structure.tearing.branch_and_bound import MAX_LINES, branch_and_bound
from ipresolve.structure.tearing.elimination import ANY, FREE, eliminate, graph_of, order_of
from ipresolve.structure.tearing.heuristics import better, improve
from ipresolve.structure.tearing.integer_program import integer_program
from ipresolve.structure.tearing.simplify import Blocks, peel, shrink, split
from ipresolve.structure.triangular import BlockOrder

DEFAULT_WORK = 30_000_000
# Patterns with fewer entries get work in proportion, so that small models stay quick.
_FULL_WORK_ENTRIES = 40_000
_WORK_PER_BLOCK = 2000
# On what peeling leaves, the steps that can't be cut take this many times as long as it did.
_RESERVED_PASSES = 7
# Peeling that takes longer than this for each line and entry was waiting for the compiler.
_MAX_SECONDS_PER_ITEM = 3e-7


def best_order(pattern: Pattern, start: BlockOrder | None, work: int) -> tuple[BlockOrder, int]:
    """Return an order no shorter than `start` and a lower bound on the tears, reproducibly."""
    share = min(1.0, len(pattern.columns) / _FULL_WORK_ENTRIES)
    return search(pattern, start, Budget(work=max(1.0, share * work)), branch_and_bound)


def search(
    pattern: Pattern, start: BlockOrder | None, budget: Budget, exact: Exact | None
) -> tuple[BlockOrder, int]:
    """Return an order and a lower bound on the tears. Without `exact`, only heuristics run."""
    began = now()
    graph = graph_of(pattern)
    outer, rows = peel(pattern, graph)
    longest = _MAX_SECONDS_PER_ITEM * (graph.size + len(pattern.columns))
    passes = 1 + _RESERVED_PASSES * len(outer.pattern.columns) / max(1, len(pattern.columns))
    budget.reserve(passes * min(now() - began, longest))
    tears, lower = np.ones(outer.pattern.width, bool), 0
    if budget.seconds == 0 and start is None:
        return eliminate(graph, ANY, FREE).order, int(outer.forced.sum())
    if outer.pattern.width:
        separated, blocks = split(outer.pattern)
        inner = shrink(separated, budget.share(0.5))
        tears, lower = _tear_core(inner.pattern, budget, exact)
        tears, lower = inner.expand(tears), lower + int(inner.forced.sum())
        if start is not None:
            # Each pivot that peeling took displaced at most one of the start's.
            given = np.isin(outer.columns, start.columns[np.isin(start.rows, rows)])
            tears = better(blocks, tears, ~given)
    return order_of(graph, outer.expand(tears)), lower + int(outer.forced.sum())


def _tear_core(pattern: Pattern, budget: Budget, exact: Exact | None) -> tuple[Mask, int]:
    if pattern.width == 0:
        return np.zeros(0, bool), 0
    pattern, blocks = split(pattern)
    graph = graph_of(pattern)
    order, _, unused = eliminate(graph, ANY, FREE)
    tears, lower = unused[graph.height :], by_counts(pattern, blocks)
    if budget.seconds > 0:
        lower = np.maximum(lower, by_slices(pattern, blocks, order))
        lower = np.maximum(lower, by_matching(pattern, blocks, order, budget.share(0.3)))
    tears = improve(graph, blocks, tears, lower, budget.share(1.0 if exact is None else 0.7))
    if exact is not None and not budget.exhausted:
        _solve_blocks(pattern, blocks, tears, lower, budget, exact)
    return tears, int(lower.sum())


def _solve_blocks(
    pattern: Pattern, blocks: Blocks, tears: Mask, lower: Indices, budget: Budget, exact: Exact
) -> None:
    """Improve `tears` and `lower` in place. Equal blocks are solved once."""
    distinct: dict[tuple[bytes, ...], TearingBlock] = {}
    places = []
    gathering = budget.share(0.5)
    for label, columns, part in _parts(pattern, blocks, blocks.total(tears) > lower):
        if gathering.exhausted:
            break
        gathering.spend(_WORK_PER_BLOCK)
        key = part.start.tobytes(), part.columns.tobytes(), part.marked.tobytes()
        block = distinct.setdefault(key, TearingBlock(part, tears[columns], int(lower[label])))
        block.offer(tears[columns])
        block.lower = max(block.lower, int(lower[label]))
        places.append((label, columns, block))
    # A hard block must not starve the rest, and may go on with what those leave over.
    waiting, before = list(distinct.values()), math.inf
    while len(waiting) < before:
        for position, block in enumerate(waiting):
            if not budget.exhausted:
                exact(block, budget.share(1 / math.sqrt(len(waiting) - position)))
        waiting, before = [block for block in waiting if not block.solved], len(waiting)
    for label, columns, block in places:
        tears[columns], lower[label] = block.tears, block.lower


def _parts(
    pattern: Pattern, blocks: Blocks, chosen: Mask
) -> Iterator[tuple[int, Indices, Pattern]]:
    """Yield the label, columns and pattern of each chosen block, the narrowest first."""
    rows, columns = (np.argsort(labels, kind="stable") for labels in (blocks.rows, blocks.columns))
    row_start = np.searchsorted(blocks.rows[rows], np.arange(blocks.number + 1))
    column_start = np.searchsorted(blocks.columns[columns], np.arange(blocks.number + 1))
    places, grouped = np.empty(pattern.width, np.int32), pattern.take(rows)
    labels = np.flatnonzero(chosen)
    for label in labels[np.argsort(np.diff(column_start)[labels], kind="stable")]:
        members = columns[column_start[label] : column_start[label + 1]]
        places[members] = np.arange(len(members))
        start = grouped.start[row_start[label] : row_start[label + 1] + 1]
        span = slice(start[0], start[-1])
        entries = places[grouped.columns[span]], grouped.marked[span]
        yield label, members, Pattern(start - start[0], *entries, len(members))


_SMALL_BLOCK_LINES = 70
_DENSE_ENTRIES_PER_LINE = 3
# This is enough for branch and bound to solve a block of few tears.
_TRIAL_WORK_PER_ENTRY, _MAX_TRIAL_WORK = 500, 20_000_000


def automatic(block: TearingBlock, budget: Budget) -> None:
    """Use the integer program on large sparse blocks. On dense ones it meets too many cycles."""
    lines, entries = sum(block.pattern.shape), len(block.pattern.columns)
    dense = entries > _DENSE_ENTRIES_PER_LINE * lines
    if lines <= _SMALL_BLOCK_LINES or (dense and lines <= MAX_LINES):
        branch_and_bound(block, budget)
    else:
        work = min(_TRIAL_WORK_PER_ENTRY * entries, _MAX_TRIAL_WORK)
        branch_and_bound(block, budget.share(0.2, work))
        integer_program(block, budget)


ALGORITHMS: dict[str, Exact | None] = {
    "auto": automatic,
    "heuristic": None,
    "integer_program": integer_program,
    "branch_and_bound": branch_and_bound,
}
