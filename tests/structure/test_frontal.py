import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st

from ipresolve.structure.frontal import narrowest_sweeps
from ipresolve.structure.pattern import Pattern


def _shuffled(matrix, seed=0):
    random = np.random.default_rng(seed)
    matrix = scipy.sparse.csr_array(
        matrix[random.permutation(len(matrix))][:, random.permutation(len(matrix))]
    )
    return Pattern(matrix.indptr, matrix.indices, np.zeros(matrix.nnz, bool), matrix.shape[1])


def _chain(size):
    return np.eye(size) + np.eye(size, k=1) + np.eye(size, k=-1)


def _ring(size):
    return _chain(size) + np.eye(size, k=size - 1) + np.eye(size, k=1 - size)


def _with_hub(matrix):
    return np.pad(matrix, (0, 1), constant_values=1)


SHAPES = {
    "chain": (_chain(80), 1),
    "ring": (_ring(80), 2),
    "two fields": (np.kron(_chain(40), np.eye(2)) + np.kron(np.eye(40), np.ones((2, 2))), 2),
    "hub": (_with_hub(_chain(80)), 2),
}


@pytest.mark.parametrize("name", SHAPES)
def test_the_border_is_as_narrow_as_the_shape_allows(name):
    matrix, border = SHAPES[name]
    for sweep in narrowest_sweeps(_shuffled(matrix)):
        assert sweep.borders.max() == border and np.diff(sweep.column_ends).max() <= 8


def test_a_chain_is_swept_from_both_ends():
    first, second = narrowest_sweeps(_shuffled(_chain(50)))
    assert (first.rows == second.rows[::-1]).all()


@given(st.integers(2, 40), st.integers(0, 2**32 - 1))
def test_no_row_comes_before_its_columns(size, seed):
    extra = np.random.default_rng(seed).random((size, size)) < 1.5 / size
    pattern = _shuffled(np.eye(size) + np.roll(np.eye(size), 1, axis=0) + extra, seed)
    for sweep in narrowest_sweeps(pattern):
        assert sorted(sweep.rows) == sorted(sweep.columns) == list(range(size))
        assert sweep.borders[-1] == 0 and (sweep.borders[:-1] > 0).all()
        for rows, columns in zip(sweep.row_ends, sweep.column_ends, strict=True):
            assert set(pattern.take(sweep.rows[:rows]).columns) == set(sweep.columns[:columns])
