import networkx
import numpy as np
import scipy
from hypothesis import assume, given
from hypothesis import strategies as st

from ipresolve.structure.cycles import back_edges
from ipresolve.structure.matching import cheapest_matching, maximum_matching
from ipresolve.structure.triangular import implied_order
from tests.structure.patterns import dense_patterns, pattern_of


def most_matched(dense):
    return int((dense > 0)[scipy.optimize.linear_sum_assignment(dense > 0, maximize=True)].sum())


@given(dense_patterns(9))
def test_a_matching_is_a_largest_one(dense):
    matching = maximum_matching(pattern_of(dense))
    rows = np.flatnonzero(matching >= 0)
    assert dense[rows, matching[rows]].all()
    assert len(set(matching[rows])) == len(rows) == most_matched(dense)


def test_a_ladder_of_dead_ends_is_climbed_once():
    """Each rung doubles the paths from the unmatched row, and only one way leads out."""
    size = 200
    dense = np.eye(2 * size + 1, dtype=int)
    for row in range(size - 2):
        dense[row, row // 2 * 2 + 2 :][:2] = 1
    for row in range(size, 2 * size):
        dense[row, row + 1] = 1
    dense[-1] = 0
    dense[-1, [0, 1, size]] = 1
    for variant in (dense, dense[:, ::-1]):
        assert (maximum_matching(pattern_of(variant)) >= 0).all()


@given(dense_patterns(5))
def test_the_cheapest_matching(dense):
    assume(0 < len(dense) == most_matched(dense))
    columns = cheapest_matching(pattern_of(dense), dense[dense > 0])
    costs = np.where(dense > 0, dense, 99)
    least = costs[scipy.optimize.linear_sum_assignment(costs)].sum()
    assert costs[np.arange(len(dense)), columns].sum() == least


@given(dense_patterns())
def test_what_is_implied_is_triangular_and_leaves_no_row_with_one_open_column(dense):
    rows, columns = implied_order(pattern_of(dense))
    square = dense[np.ix_(rows, columns)]
    assert np.diag(square).all() and not np.triu(square, 1).any()
    left = np.count_nonzero(np.delete(dense, columns, axis=1), axis=1)
    assert not left[rows].any() and 1 not in left


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5)), max_size=12))
def test_back_edges_leave_no_cycle_and_each_closes_one(edges):
    cut = back_edges(edges)
    rest = networkx.DiGraph(edge for place, edge in enumerate(edges) if place not in cut)
    rest.add_nodes_from(range(6))
    assert networkx.is_directed_acyclic_graph(rest)
    assert all(networkx.has_path(rest, *edges[place][::-1]) for place in cut)


def test_a_recycle_is_cut_where_it_returns():
    assert back_edges([("split", "mix"), ("mix", "split"), ("feed", "mix")]) == [0]
