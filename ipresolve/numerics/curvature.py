"""Second-order conditions: how the Lagrangian curves along the tangents of the active sides."""

import numpy as np

from ipresolve.nlp.tolerances import Tolerances
from ipresolve.numerics.active_set import convexify, strongly_active_sides
from ipresolve.numerics.factors import pseudorandom
from ipresolve.numerics.kkt import MIN_DAMPING, KktSystem
from ipresolve.numerics.line_search import LineSearch
from ipresolve.problem.graph import Floats, Indices
from ipresolve.runtime.budget import Budget

_MAX_PROBED_SIDES = 100  # With more, a solver's run is the quicker test.
_LANCZOS_STEPS = 20  # The damping is near the lowest curvature, so few are needed.


def least_curved_tangent(
    system: KktSystem, multipliers: Floats, sides: Indices, budget: Budget
) -> tuple[Indices, Floats, bool]:
    """Return the strongly active sides, their least curved tangent, and whether it curves up.

    The system must have the factors of `sides`, and is left with those of the returned sides.
    """
    strong = strongly_active_sides(system, multipliers, sides)
    if not np.array_equal(strong, sides):
        convexify(system, strong, MIN_DAMPING, budget)
    damping = system.damping
    # In these units each variable's own curvature is at most 1.
    units = np.sqrt(system.column_sizes(strong != 0)) * ~system.is_row
    basis, images, vector = np.zeros((0, len(units))), [], pseudorandom(len(units)) * ~system.is_row
    for _ in range(min(system.width, 2 if damping == MIN_DAMPING else _LANCZOS_STEPS)):
        length = np.linalg.norm(vector)
        for _ in range(2):  # Once leaves the rounding errors of what it removes.
            vector = vector - (basis @ vector) @ basis
        if not np.linalg.norm(vector) > Tolerances.rounding * length:
            break
        basis = np.vstack([basis, vector / np.linalg.norm(vector)])
        images.append(vector := units * system.solve(-units * basis[-1], 0 * units)[0])
    if not np.isfinite(images).all():
        return strong, pseudorandom(len(units)) * ~system.is_row, False
    eigenvalues, eigenvectors = np.linalg.eigh(basis @ np.transpose(images))
    is_strict = bool(damping == MIN_DAMPING and eigenvalues[-1] * Tolerances.singularity < 1)
    return strong, (eigenvectors[:, -1] @ images) / np.where(system.is_row, 1, units), is_strict


def may_be_trapped(system: KktSystem, multipliers: Floats, sides: Indices) -> bool:
    """Return whether a lower point may lie off this minimum's active sides, beyond a hump.

    Within the variables' sizes the quadratic model decides. Further off, the model is probed.
    """
    is_limit, spans = (sides != 0) & ~system.is_equation, system.gaps.sum(axis=0)

    def is_convex_within(distances: Floats) -> bool:
        # Over a distance L, a multiplier m outweighs a curvature of -2 m / L.
        penalties = np.where(is_limit, 2 * abs(multipliers) / distances, 0)
        return system.factorize(sides * system.is_equation, MIN_DAMPING, penalties) == 0

    if not is_limit.any() or is_convex_within(spans):
        return False
    if not is_convex_within(np.minimum(spans, 1)) or is_limit.sum() > _MAX_PROBED_SIDES:
        return True
    system.factorize(sides, MIN_DAMPING)
    for place in np.flatnonzero(is_limit):
        is_released = np.arange(len(sides)) == place
        step, change = system.solve(0 * multipliers, -1.0 * sides * is_released)
        decay = sides[place] * change[place]  # of the multiplier, for each unit of distance
        if decay > 0:
            line = LineSearch(system, multipliers, sides * ~is_released)
            if line.has_lower_beyond(step * 2 * abs(multipliers[place]) / decay):
                return True
    return False
