"""Choosing points that lie far apart, by the farthest-first traversal."""

import math

import numpy as np

from ipresolve.problem.graph import Floats, Indices, indices
from ipresolve.runtime.kernels.decorators import kernel

_APART = 1e-9


def farthest_first(points: Floats, most: int, weights: Floats) -> Indices:
    """From the point nearest the mean, each is the farthest from all before it, times its weight.

    Points within `_APART` of one that is chosen are left out.
    """
    if len(points) == 0:
        return indices(0)
    points, chosen = np.ascontiguousarray(points, float), indices(min(most, len(points)))
    chosen[0] = np.argmin(np.linalg.norm(points - points.mean(axis=0), axis=1) / weights)
    return chosen[: _traverse(points, weights**2, _APART**2, np.full(len(points), np.inf), chosen)]


@kernel
def _traverse(points: Floats, weights: Floats, least: float, gaps: Floats, chosen: Indices) -> int:
    """Distances and weights are squared."""
    for count in range(1, len(chosen)):
        latest, best = points[chosen[count - 1]], -math.inf
        for number in range(len(points)):
            total = 0.0
            for axis in range(len(latest)):
                total += (points[number, axis] - latest[axis]) * (
                    points[number, axis] - latest[axis]
                )
                if total >= gaps[number]:
                    break
            gaps[number] = min(gaps[number], total)
            if gaps[number] > least and gaps[number] * weights[number] > best:
                chosen[count], best = number, gaps[number] * weights[number]
        if best < 0:
            return count
    return len(chosen)
