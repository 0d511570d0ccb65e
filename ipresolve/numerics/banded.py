"""The LU factorisation of a band matrix. Cached kernels can't call LAPACK without allocating."""

import math

from ipresolve.problem.graph import Floats, Records
from ipresolve.runtime.kernels.decorators import compiled

# How far the factors reach below and above the diagonal, and the stride: the entry (i, j) is at
# `i * stride + j`. A full matrix has its width for all three.
Band = tuple[int, int, int]


@compiled
def factorise(matrix: Floats, slots: Records, band: Band) -> bool:
    """In place, with partial pivoting. False if it is singular."""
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
def back_substitute(matrix: Floats, slots: Records, band: Band, vector: Floats) -> float:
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
