"""The parts of tearing, against brute force."""

import inspect
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ipresolve.runtime.budget import Budget
from ipresolve.structure.matching import UNMATCHED, maximum_matching
from ipresolve.structure.tearing import bounds
from ipresolve.structure.tearing.block import TearingBlock
from ipresolve.structure.tearing.branch_and_bound import branch_and_bound
from ipresolve.structure.tearing.elimination import ANY, FREE, NEVER, eliminate, graph_of, order_of
from ipresolve.structure.tearing.integer_program import integer_program
from ipresolve.structure.tearing.search import DEFAULT_WORK, best_order
from ipresolve.structure.tearing.simplify import shrink, split
from ipresolve.structure.triangular import by_matching, greedy
from tests.structure.patterns import assert_triangular, dense_patterns, most_pivots, pattern_of


def random_pattern(seed, shape, density, forbidden):
    random = np.random.default_rng(seed)
    return (random.random(shape) < density) * np.where(random.random(shape) < forbidden, 1, 2)


def patterns(max_side=9):
    """Hypothesis's own arrays have the odd shapes, and seeded ones the cycles."""
    sides, shares = st.integers(4, max_side), st.sampled_from
    seeded = st.integers(0, 10**6), st.tuples(sides, sides), shares([0.3, 0.45, 0.6])
    return dense_patterns(6) | st.builds(random_pattern, *seeded, shares([0, 0.3]))


def fewest_tears(dense):
    return dense.shape[1] - most_pivots(dense)


def unsolved(dense):
    return TearingBlock(pattern_of(dense), np.ones(dense.shape[1], bool), 0)


def assert_tears_suffice(dense, tears):
    order = order_of(graph_of(pattern_of(dense)), tears)
    assert_triangular(dense, *order)
    assert np.delete(tears, order.columns).all()


@pytest.mark.parametrize("limits", [(ANY, NEVER), (NEVER, ANY), (ANY, FREE), (ANY, ANY)])
@given(dense=patterns())
def test_hessenberg_orders_are_triangular(limits, dense):
    order = eliminate(graph_of(pattern_of(dense)), *limits).order
    assert_triangular(dense, *order)
    assert (len(order.rows) > 0) == (dense == 2).any()


@given(patterns())
def test_branch_and_bound_alone_agrees_with_brute_force(dense):
    block = unsolved(dense)
    branch_and_bound(block, Budget())
    assert block.lower == block.upper == fewest_tears(dense)
    assert_tears_suffice(dense, block.tears)


@given(patterns(6).filter(lambda dense: (dense == 2).any()))
def test_the_program_alone_agrees_with_brute_force(dense):
    block = unsolved(dense)
    integer_program(block, Budget())
    assert block.lower == block.upper == fewest_tears(dense)
    assert_tears_suffice(dense, block.tears)


@pytest.mark.parametrize("exact, work", [(branch_and_bound, 500), (integer_program, 9000)])
@given(dense=patterns(7).filter(lambda dense: (dense == 2).any()), steps=st.integers(1, 15))
def test_a_search_that_is_cut_keeps_true_bounds(exact, work, dense, steps):
    block = unsolved(dense)
    exact(block, Budget(work=steps * work))
    assert block.lower <= fewest_tears(dense)
    assert_tears_suffice(dense, block.tears)


@given(patterns())
def test_shrinking_loses_nothing(dense):
    core = shrink(pattern_of(dense), Budget())
    rest = np.zeros(core.pattern.shape, int)
    rest[core.pattern.rows, core.pattern.columns] = 1 + core.pattern.marked
    assert core.forced.sum() + fewest_tears(rest) == fewest_tears(dense)
    tears = ~np.isin(np.arange(rest.shape[1]), greedy(core.pattern).columns)
    assert_tears_suffice(dense, core.expand(tears))


@given(patterns())
def test_each_bound_holds_in_each_block(dense):
    pattern, blocks = split(pattern_of(dense))
    order = greedy(pattern)
    fewest = [
        fewest_tears(dense[np.ix_(blocks.rows == label, blocks.columns == label)])
        for label in range(blocks.number)
    ]
    assert sum(fewest) == fewest_tears(dense)
    matching = bounds.by_matching(pattern, blocks, order, Budget())
    matched = maximum_matching(pattern.only(pattern.marked)) != UNMATCHED
    assert matching.sum() == pattern.width - matched.sum()
    for bound in (bounds.by_counts(pattern, blocks), bounds.by_slices(pattern, blocks, order)):
        assert (np.maximum(bound, matching) <= fewest).all()


@given(patterns(), st.sampled_from([0, DEFAULT_WORK, 10**12]))
def test_the_best_order_is_no_shorter_than_its_start(dense, work):
    pattern = pattern_of(dense)
    start = by_matching(pattern)[0]
    order, lower = best_order(pattern, start, work)
    assert_triangular(dense, *order)
    assert len(start.rows) <= len(order.rows)
    assert lower <= fewest_tears(dense)


def test_a_start_that_beats_the_heuristics_is_kept():
    pattern = pattern_of(random_pattern(0, (200, 200), 0.025, 0.2))
    good = best_order(pattern, None, 3 * DEFAULT_WORK)[0]
    assert len(best_order(pattern, None, 0)[0].rows) < len(good.rows)
    assert len(best_order(pattern, good, 0)[0].rows) >= len(good.rows)


def test_the_best_order_ignores_the_clock(monkeypatch):
    pattern = pattern_of(random_pattern(1, (200, 200), 0.025, 0.2))
    first = best_order(pattern, None, DEFAULT_WORK)
    hours = iter(range(0, 10**12, 3600))
    monkeypatch.setattr("time.monotonic", lambda: next(hours))
    np.testing.assert_equal(best_order(pattern, None, DEFAULT_WORK), first)


def test_branch_and_bound_does_not_recurse():
    size = 150
    # A chain of full pairs of rows, each of which needs a tear, and so a level of the search.
    dense = np.kron(np.eye(size, dtype=int), np.full((2, 2), 2))
    dense[np.arange(2, 2 * size), np.arange(2 * size - 2)] = 1
    block, limit = unsolved(dense), sys.getrecursionlimit()
    block.lower = size
    sys.setrecursionlimit(len(inspect.stack(0)) + size // 2)
    try:
        branch_and_bound(block, Budget())
    finally:
        sys.setrecursionlimit(limit)
    assert block.upper == size
