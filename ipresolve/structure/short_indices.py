"""Sparse matrices as the paths and matchings of an older SciPy need them."""

import numpy as np
import scipy


def with_short_indices(matrix: "scipy.sparse.sparray") -> "scipy.sparse.csr_array":
    """A sparse array keeps the 64-bit indices that it was built from, which SciPy 1.11 refuses."""
    matrix = matrix.tocsr()
    indices, start = (np.asarray(own, np.int32) for own in (matrix.indices, matrix.indptr))
    return scipy.sparse.csr_array((matrix.data, indices, start), shape=matrix.shape)
