"""Random patterns as dense arrays: 0 is no entry, 1 a plain one and 2 a marked one."""

import numpy as np
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from ipresolve.structure.pattern import Pattern


def dense_patterns(max_side=7):
    shapes = array_shapes(min_dims=2, max_dims=2, min_side=0, max_side=max_side)
    return arrays(int, shapes, elements=st.sampled_from([0, 0, 1, 2, 2]), fill=st.nothing())


def pattern_of(dense):
    dense = np.asarray(dense)
    rows, columns = np.nonzero(dense)
    start = np.searchsorted(rows, np.arange(len(dense) + 1)).astype(np.int32)
    return Pattern(start, columns.astype(np.int32), dense[rows, columns] == 2, dense.shape[1])


def assert_triangular(dense, rows, columns):
    square = dense[np.ix_(rows, columns)]
    assert (np.diag(square) == 2).all()
    assert not np.triu(square, 1).any()


def most_pivots(dense):
    """By brute force: a pivot's row closes all its columns to later pivots."""
    rows = [(set(np.flatnonzero(row)), set(np.flatnonzero(row == 2))) for row in dense]
    states, count = {frozenset()}, -1
    while states:
        count += 1
        states = {held | whole for held in states for whole, marked in rows if marked - held}
    return count
