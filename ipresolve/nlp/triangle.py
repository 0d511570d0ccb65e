"""The lower triangle of a Hessian, in places that are the same at every point."""

import numpy as np

from ipresolve.problem.graph import Floats, Indices, Mask
from ipresolve.problem.incidence import TooDense

_MOST_PRODUCTS, _MOST_PER_SLOPE = 1e5, 50


class Triangle:
    """Each entry is a sum of products: an operator's curvature times its arguments' slopes."""

    def __init__(self, start: Indices, columns: Indices, pairs: Indices, is_curved: Mask) -> None:
        """The arguments' slopes lie as in a CSR matrix. `pairs` has two rows. Raises TooDense."""
        curved = np.flatnonzero(is_curved)
        firsts, lengths = start[pairs[:, curved]], np.diff(start)[pairs[:, curved]].astype(np.int64)
        counts = lengths.prod(axis=0)
        if counts.sum() > _MOST_PRODUCTS + _MOST_PER_SLOPE * len(columns):
            raise TooDense
        owners = np.repeat(np.arange(len(curved)), counts)
        offsets = np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]
        slopes = firsts[:, owners] + np.divmod(offsets, lengths[1, owners])
        is_below = columns[slopes[0]] >= columns[slopes[1]]
        self._pairs, self._slopes = curved[owners[is_below]], slopes[:, is_below]
        width = np.int64(columns.max(initial=0)) + 1
        keys = columns[self._slopes[0]].astype(np.int64) * width + columns[self._slopes[1]]
        keys, self._places = np.unique(keys, return_inverse=True)
        self.rows, self.columns = np.divmod(keys, width)

    def entries(self, curvatures: Floats, slopes: Floats) -> Floats:
        own = curvatures[self._pairs]
        # The slopes in a branch that isn't taken may be undefined.
        products = np.where(own == 0, 0, own * slopes[self._slopes[0]] * slopes[self._slopes[1]])
        return np.bincount(self._places, products, len(self.rows)).astype(float)
