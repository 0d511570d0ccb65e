"""Second-order conditions: how the Lagrangian curves along the tangents of the active sides."""

import numpy as np

from ipresolve.nlp.tolerances import Tolerances
from ipresolve.numerics.active_set import convexified, pressed_sides
from ipresolve.numerics.factors import erratic
from ipresolve.numerics.kkt import LEAST_DAMPING, KktSystem
from ipresolve.numerics.line_search import LineSearch
from ipresolve.problem.graph import Floats, Indices
from ipresolve.runtime.budget import Budget

_MOST_PROBED = 100  # sides. With more, a solver's run is the quicker test.
_LANCZOS_STEPS = 20  # The damping is near the lowest curvature, so few are needed.


def gentlest_tangent(
    system: KktSystem, forces: Floats, sides: Indices, budget: Budget
) -> tuple[Indices, Floats, bool]:
    """The pressed sides, their tangent of least curvature, and whether even that curves up.

    The system must have the factors of `sides`, and is left with those of the pressed ones.
    """
    pressed = pressed_sides(system, forces, sides)
    if not np.array_equal(pressed, sides):
        convexified(system, pressed, LEAST_DAMPING, budget)
    damping = system.damping
    # In these units each variable's own curvature is at most 1.
    units = np.sqrt(system.column_sizes(pressed != 0)) * ~system.is_row
    basis, images, vector = np.zeros((0, len(units))), [], erratic(len(units)) * ~system.is_row
    for _ in range(min(system.width, 2 if damping == LEAST_DAMPING else _LANCZOS_STEPS)):
        length = np.linalg.norm(vector)
        for _ in range(2):  # Once leaves the rounding errors of what it removes.
            vector = vector - (basis @ vector) @ basis
        if not np.linalg.norm(vector) > Tolerances.rounding * length:
            break
        basis = np.vstack([basis, vector / np.linalg.norm(vector)])
        images.append(vector := units * system.solve(-units * basis[-1], 0 * units)[0])
    if not np.isfinite(images).all():
        return pressed, erratic(len(units)) * ~system.is_row, False
    compliances, mixtures = np.linalg.eigh(basis @ np.transpose(images))
    is_strict = damping == LEAST_DAMPING and compliances[-1] * Tolerances.singularity < 1
    return pressed, (mixtures[:, -1] @ images) / np.where(system.is_row, 1, units), bool(is_strict)


def may_be_trapped(system: KktSystem, forces: Floats, sides: Indices) -> bool:
    """Whether a lower point may lie off the active sides of this minimum, past a concave hump.

    Within the variables' sizes the quadratic model decides. Further off, the model is probed.
    """
    is_limit, spans = (sides != 0) & ~system.is_equation, system.gaps.sum(axis=0)

    def is_convex_within(distances: Floats) -> bool:
        # Over a distance L, a force f repays a curvature of -2 f / L.
        springs = np.where(is_limit, 2 * abs(forces) / distances, 0)
        return system.factorize(sides * system.is_equation, LEAST_DAMPING, springs) == 0

    if not is_limit.any() or is_convex_within(spans):
        return False
    if not is_convex_within(np.minimum(spans, 1)) or is_limit.sum() > _MOST_PROBED:
        return True
    system.factorize(sides, LEAST_DAMPING)
    for place in np.flatnonzero(is_limit):
        is_left = np.arange(len(sides)) == place
        step, change = system.solve(0 * forces, -1.0 * sides * is_left)
        fading = sides[place] * change[place]  # of the force, for each unit of distance
        if fading > 0 and LineSearch(system, forces, sides * ~is_left).has_lower_beyond(
            step * 2 * abs(forces[place]) / fading
        ):
            return True
    return False
