"""Sparse matrices as the paths and matchings of an older SciPy need them."""

import numpy as np
import scipy


def with_short_indices(matrix: "scipy.sparse.sparray") -> "scipy.sparse.csr_array":
    """Convert to CSR with 32-bit indices, since SciPy 1.11's graph algorithms refuse 64 bits."""
    matrix = matrix.tocsr()
    indices, start = (np.asarray(array, np.int32) for array in (matrix.indices, matrix.indptr))
    return scipy.sparse.csr_array((matrix.data, indices, start), shape=matrix.shape)
