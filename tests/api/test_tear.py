"""The public function."""

import dataclasses
import threading

import highspy
import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st

from ipresolve.api.tear import tear
from ipresolve.structure.tearing.search import ALGORITHMS
from tests.structure.patterns import assert_triangular
from tests.structure.test_tearing import fewest_tears, patterns, random_pattern

# Simplifying and the first bounds leave this one open.
HARD = random_pattern(3, (9, 9), 0.45, 0.2)


def assert_valid(dense, result):
    rows, columns = ([pair[side] for pair in result.order] for side in (0, 1))
    assert_triangular(dense, np.array(rows, int), np.array(columns, int))
    assert sorted(rows + result.residual_rows) == list(range(dense.shape[0]))
    assert sorted(columns + result.tears) == list(range(dense.shape[1]))
    numbers = [*rows, *columns, *result.tears, *result.residual_rows, result.lower_bound]
    assert {type(number) for number in numbers} == {int}


@pytest.mark.parametrize("algorithm", ["auto", "integer_program", "branch_and_bound"])
@given(dense=patterns(7))
def test_without_a_limit_the_result_is_optimal(algorithm, dense):
    result = tear(dense, dense == 2, None, algorithm=algorithm)
    assert_valid(dense, result)
    assert result.optimal
    assert len(result.tears) == fewest_tears(dense)


@given(patterns(), st.sampled_from(list(ALGORITHMS)), st.sampled_from([0, 0.002, 0.01]))
def test_any_limit_gives_a_valid_order_and_a_true_bound(dense, algorithm, time_limit):
    result = tear(dense, dense == 2, time_limit, algorithm=algorithm)
    assert_valid(dense, result)
    assert result.lower_bound <= fewest_tears(dense)


def test_a_large_pattern_is_ordered_even_with_a_limit_of_zero():
    result = tear(np.ones((800, 900), bool), time_limit=0)
    assert_valid(np.full((800, 900), 2), result)
    assert result.lower_bound <= len(result.tears) == 899


def test_equal_blocks_are_each_solved():
    dense = np.kron(np.eye(5, dtype=int), HARD)
    result = tear(dense, dense == 2, None)
    assert_valid(dense, result)
    assert result.lower_bound == len(result.tears) == 5 * fewest_tears(HARD)


@pytest.mark.parametrize("form", ["coo", "csr", "csc", "lil", "dok", "dia", "bsr"])
@pytest.mark.parametrize("kind", ["array", "matrix"])
def test_every_sparse_format_gives_the_same(form, kind):
    make = getattr(scipy.sparse, f"{form}_{kind}")
    assert tear(make(HARD), make(HARD == 2), None) == tear(HARD.tolist(), HARD == 2, None)


@pytest.mark.parametrize("form", ["coo", "csr"])
def test_duplicates_count_once_and_stored_zeros_not_at_all(form):
    values, columns = np.array([0, 1, -1, 1, 1]), np.array([1, 0, 0, 1, 0])
    matrix = scipy.sparse.csr_array((values, columns, [0, 3, 5]), copy=True)
    if form == "coo":
        matrix = scipy.sparse.coo_array((values, ([0, 0, 0, 1, 1], columns)), copy=True)
    assert tear(matrix, matrix).order == [(0, 0), (1, 1)]
    assert matrix.data.tolist() == values.tolist()


@pytest.mark.parametrize(
    "arguments, error, message",
    [
        ({"feasible": [[1, 0], [1, 1]]}, ValueError, r"feasible has an entry at \(1, 0\)"),
        ({"feasible": np.eye(3)}, ValueError, r"shape \(3, 3\), but pattern has \(2, 2\)"),
        ({"pattern": [1, 2]}, ValueError, "pattern must have two dimensions"),
        ({"pattern": [[1, 2], [1]]}, ValueError, "rows of equal length"),
        ({"pattern": "file.mtx"}, TypeError, "pattern must be a matrix of numbers"),
        ({"time_limit": -1}, ValueError, "time_limit"),
        ({"time_limit": np.nan}, ValueError, "time_limit"),
        ({"time_limit": "3"}, TypeError, "time_limit"),
        ({"algorithm": "ilp"}, ValueError, "'integer_program'.*not 'ilp'"),
    ],
)
def test_bad_input_is_named(arguments, error, message):
    with pytest.raises(error, match=message):
        tear(**{"pattern": np.eye(2), **arguments})


def test_the_result_is_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        tear(HARD).lower_bound = 0


def test_highs_is_silent_and_leaves_others_their_threads(capfd):
    def solve_with_two_threads():
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("threads", 2)
        highs.addVar(0, 1)
        return highs.run() == highspy.HighsStatus.kOk

    def user():
        for _ in range(2):
            passed.append(tear(HARD, HARD == 2, None, algorithm="integer_program").optimal)
            passed.append(solve_with_two_threads())

    passed = []
    assert not tear(HARD, HARD == 2, None, algorithm="heuristic").optimal
    capfd.readouterr()
    # In a thread, since this one may already have been given another number of workers.
    thread = threading.Thread(target=user)
    thread.start()
    thread.join()
    assert passed == [True] * 4
    assert capfd.readouterr() == ("", "")


def test_the_picture_is_lower_triangular_inside_its_border(tmp_path):
    result = tear(HARD, HARD == 2)
    image = result.plot(tmp_path / "torn.png").axes[0].images[0].get_array()
    inside = (np.asarray(image) < 1).any(axis=2)[: len(result.order), : len(result.order)]
    assert inside.diagonal().all()
    assert not np.triu(inside, 1).any()
    assert (tmp_path / "torn.png").stat().st_size > 0
