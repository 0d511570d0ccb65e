from types import SimpleNamespace

import numpy as np
import pytest
import scipy

from ipresolve.numerics.rank import Pseudoinverse, least_norm
from ipresolve.numerics.saddle import SaddleMatrix


def structure_of(matrix):
    """Its places, and its entries."""
    entries = matrix.tocoo()
    return SimpleNamespace(rows=entries.row, columns=entries.col, shape=entries.shape), entries.data


@pytest.mark.parametrize("width", [5, 7])
def test_dependent_rows_give_the_pseudoinverse_and_its_projection(width):
    rows = np.random.default_rng(1).normal(size=(4, width))
    rows = np.vstack([rows, rows[0]])
    rows /= np.linalg.norm(rows, axis=1)[:, None]
    vector, sparse = np.arange(width, dtype=float), structure_of(scipy.sparse.csr_array(rows))
    shortest = np.linalg.pinv(rows) @ rows @ vector
    assert least_norm(*sparse)(rows @ vector) == pytest.approx(shortest)
    inverse = Pseudoinverse.of_jacobian(*sparse)
    free = inverse.null_space(inverse.is_variable)
    assert (free @ vector) @ free == pytest.approx(vector - shortest)
    (dependence,) = inverse.null_space(~inverse.is_variable)
    assert abs(dependence) == pytest.approx([0.5**0.5, 0, 0, 0, 0.5**0.5], abs=1e-9)


@pytest.mark.parametrize("is_singular", [False, True])
def test_a_saddle_is_inverted_on_its_range(is_singular):
    random = np.random.default_rng(0)
    rows, targets = random.normal(size=(2, 4)), random.normal(size=(6, 2))
    rows[1] = 2 * rows[0] if is_singular else rows[1]
    matrix = np.block([[np.eye(4), rows.T], [rows, np.zeros((2, 2))]])
    lower = scipy.sparse.coo_array(np.tril(matrix))
    saddle = Pseudoinverse(SaddleMatrix(lower.row, lower.col, 4, 6), lower.data)
    wanted = np.linalg.pinv(matrix, 1e-10) @ targets
    assert saddle.is_singular == is_singular
    assert saddle.solve(targets)[:4] == pytest.approx(wanted[:4])
    assert saddle.null_part(targets) == pytest.approx(targets - matrix @ wanted, abs=1e-7)


def test_least_norm_refuses_what_would_fill_in():
    chain = scipy.sparse.diags([0.8, -0.6], [0, 1], (9998, 10000))
    assert np.isfinite(least_norm(*structure_of(chain))(np.ones(9998))).all()
    dense = scipy.sparse.vstack([chain, np.full((1, 10000), 0.01)])
    line = scipy.sparse.diags([-0.15, 0.3, -0.15], [-1, 0, 1], (22, 22))
    mesh = scipy.sparse.kronsum(scipy.sparse.kronsum(line, line), line)
    assert np.isfinite(least_norm(*structure_of(dense))(np.ones(9999))).all()
    assert least_norm(*structure_of(mesh)) is None
