"""Cholesky's factorisation of a matrix whose rows each begin at their first nonzero.

The entry (i, j), for `first[i] <= j <= i`, is at `origin[i] + j`. Fill stays within that profile.
"""

import math
from typing import NamedTuple

import numpy as np

from ipresolve.problem.graph import Floats, Indices, as_indices
from ipresolve.runtime.kernels.decorators import compiled
from ipresolve.structure.pattern import Pattern


class Skyline(NamedTuple):
    first: Indices
    origin: Indices
    size: int  # the number of entries


def skyline_of(pattern: Pattern) -> Skyline:
    """Of the normal equations of a matrix with this pattern."""
    own = np.arange(pattern.width)
    least, first = np.full(pattern.shape[0], pattern.width), own.copy()
    np.minimum.at(least, pattern.rows, pattern.columns)
    np.minimum.at(first, pattern.columns, least[pattern.rows])
    ends = np.cumsum(own - first + 1)
    return Skyline(as_indices(first), ends - 1 - own, int(ends[-1]))


def work_to_factorise(skyline: Skyline) -> float:
    """The number of products, or up to twice that."""
    firsts = np.sort(skyline.first)
    fronts = np.searchsorted(firsts, np.arange(len(firsts)), side="right") - np.arange(len(firsts))
    return float((fronts.astype(float) ** 2).sum())


@compiled
def factorise(skyline: Skyline, matrix: Floats, diagonal: Floats, factor: Floats) -> bool:
    """Of the matrix plus the diagonal. False if that isn't positive definite, to rounding."""
    for i in range(len(skyline.first)):
        row, first = skyline.origin[i], skyline.first[i]
        for j in range(first, i + 1):
            other, total = skyline.origin[j], matrix[row + j]
            for k in range(max(first, skyline.first[j]), j):
                total -= factor[row + k] * factor[other + k]
            if j < i:
                factor[row + j] = total * factor[other + j]
            elif 0 < total + diagonal[i] < math.inf:
                factor[row + i] = 1 / math.sqrt(total + diagonal[i])
            else:
                return False
    return True


@compiled
def substitute(skyline: Skyline, factor: Floats, vector: Floats) -> None:
    """Solve in place. The factor holds the reciprocals of its diagonal."""
    for i in range(len(skyline.first)):
        row, total = skyline.origin[i], vector[i]
        for k in range(skyline.first[i], i):
            total -= factor[row + k] * vector[k]
        vector[i] = total * factor[row + i]
    for i in range(len(skyline.first) - 1, -1, -1):
        row = skyline.origin[i]
        vector[i] *= factor[row + i]
        for k in range(skyline.first[i], i):
            vector[k] -= factor[row + k] * vector[i]
