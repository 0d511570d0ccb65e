"""LU of a band matrix and Cholesky of a skyline matrix, in compiled code.

Cached kernels can't call LAPACK without allocating.
"""

import math
from typing import NamedTuple

import numpy as np

from ipresolve.problem.graph import Floats, Indices, Records, as_indices
from ipresolve.runtime.kernels.decorators import compiled
from ipresolve.structure.pattern import Pattern

# How far the factors reach below and above the diagonal, and the stride: the entry (i, j) is at
# `i * stride + j`. A full matrix has its width for all three.
Band = tuple[int, int, int]


@compiled
def factorise_band(matrix: Floats, slots: Records, band: Band) -> bool:
    """Factorise into LU in place, with partial pivoting. Return False if it is singular."""
    below, above, stride = band
    for k in range(len(slots)):
        best, rows, columns = k, min(len(slots), k + below + 1), min(len(slots), k + above + 1)
        for row in range(k + 1, rows):
            if abs(matrix[row * stride + k]) > abs(matrix[best * stride + k]):
                best = row
        slots[k].pivot, pivot = best, matrix[best * stride + k]
        if not 0 < abs(pivot) < math.inf:
            return False
        for column in range(k, columns):
            here, there = k * stride + column, best * stride + column
            matrix[here], matrix[there] = matrix[there], matrix[here]
        for row in range(k + 1, rows):
            factor = matrix[row * stride + k] / pivot
            matrix[row * stride + k] = factor
            if factor != 0:
                for column in range(k + 1, columns):
                    matrix[row * stride + column] -= factor * matrix[k * stride + column]
    return True


@compiled
def solve_band(matrix: Floats, slots: Records, band: Band, vector: Floats) -> float:
    """Solve in place, and return the solution's length."""
    (below, above, stride), width, squares = band, len(slots), 0.0
    for k in range(width):
        vector[k], vector[slots[k].pivot] = vector[slots[k].pivot], vector[k]
        for row in range(k + 1, min(width, k + below + 1)):
            vector[row] -= matrix[row * stride + k] * vector[k]
    for row in range(width - 1, -1, -1):
        for column in range(row + 1, min(width, row + above + 1)):
            vector[row] -= matrix[row * stride + column] * vector[column]
        vector[row] /= matrix[row * stride + row]
        squares += vector[row] * vector[row]
    return math.sqrt(squares)


class Skyline(NamedTuple):
    """The entry (i, j), for `first[i] <= j <= i`, is at `origin[i] + j`. Fill stays within that."""

    first: Indices
    origin: Indices
    size: int  # the number of entries


def skyline_of(pattern: Pattern) -> Skyline:
    """Return the skyline of the normal equations of a matrix with this pattern."""
    diagonal = np.arange(pattern.width)
    least, first = np.full(pattern.shape[0], pattern.width), diagonal.copy()
    np.minimum.at(least, pattern.rows, pattern.columns)
    np.minimum.at(first, pattern.columns, least[pattern.rows])
    ends = np.cumsum(diagonal - first + 1)
    return Skyline(as_indices(first), ends - 1 - diagonal, int(ends[-1]))


def work_to_factorise(skyline: Skyline) -> float:
    """Return the number of products in a factorisation, or up to twice that."""
    firsts = np.sort(skyline.first)
    fronts = np.searchsorted(firsts, np.arange(len(firsts)), side="right") - np.arange(len(firsts))
    return float((fronts.astype(float) ** 2).sum())


@compiled
def factorise_skyline(skyline: Skyline, matrix: Floats, diagonal: Floats, factor: Floats) -> bool:
    """Factorise the matrix plus the diagonal. Return False if that isn't positive definite."""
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
def solve_skyline(skyline: Skyline, factor: Floats, vector: Floats) -> None:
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
