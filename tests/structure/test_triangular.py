import numpy as np
from hypothesis import given

from ipresolve.structure.matching import maximum_matching, triangular_blocks
from ipresolve.structure.triangular import by_matching, greedy
from tests.structure.patterns import assert_triangular, dense_patterns, most_pivots, pattern_of


@given(dense_patterns())
def test_greedy_is_triangular_and_cannot_be_extended(dense):
    order = greedy(pattern_of(dense))
    assert_triangular(dense, *order)
    assert not (dense[:, ~dense[order.rows].any(axis=0)] == 2).any()


@given(dense_patterns())
def test_matching_is_triangular_and_within_its_bounds(dense):
    order, lower, upper = by_matching(pattern_of(dense))
    assert_triangular(dense, *order)
    assert lower <= len(order.rows) <= most_pivots(dense) <= upper


@given(dense_patterns())
def test_no_block_needs_a_later_one(dense):
    pattern = pattern_of(dense)
    matching = maximum_matching(pattern)
    blocks = triangular_blocks(pattern, matching)
    for owner in np.flatnonzero(matching >= 0):
        assert (blocks[dense[:, matching[owner]] > 0] >= blocks[owner]).all()


def test_matching_finds_the_order_that_greedy_misses():
    pattern = pattern_of([[2, 1, 1], [0, 2, 1], [0, 0, 2]])
    assert len(greedy(pattern).rows) == 1
    assert by_matching(pattern)[0].rows.tolist() == [2, 1, 0]
