"""Guessing a solution from those before it on a line, and from their tangents."""

from typing import NamedTuple

import numpy as np

from ipresolve.numerics.equations import Linear, Subsystem
from ipresolve.numerics.factors import Solver, as_matrix
from ipresolve.problem.graph import Floats

_BRANCH_TEST_STEPS = 6
_MAX_WAYPOINTS = 4  # More would magnify their own errors.
_MAX_STEP_RATIO = 0.5  # of the tangent's step to the unknowns, or of a correction to the last


class Waypoint(NamedTuple):
    values: Floats
    move: Floats  # of the inputs, from here to the next
    change: Floats  # of the values in that move, along the tangent


Waypoints = tuple[Waypoint, ...]


class Branch(NamedTuple):
    """The equations at the last solution, and the inverse of their Jacobian."""

    linear: Linear
    solve: Solver

    def leads_to(self, equations: Subsystem, root: Floats) -> bool:
        """Tell by power iteration whether steps with the old Jacobian contract at this root.

        A tangent may cross to another branch where two come close, and they then don't.
        """
        old, new = self.linear, equations.at(root)
        rows, columns = equations.rows, equations.columns
        factors = (new.norms / old.norms)[rows] * (old.scales / new.scales)[columns]
        change = as_matrix(equations, new.entries * factors - old.entries)
        vector = np.sin(np.arange(len(root)) + 1.0)
        for _ in range(_BRANCH_TEST_STEPS):
            vector /= max(np.linalg.norm(vector), 1e-100)
            vector = self.solve(change @ vector)
        return bool(np.linalg.norm(vector) < 1)


def extend_line(earlier: Waypoints, last: Waypoint) -> Waypoints:
    """Append a waypoint if the inputs move on in the same direction, or else start a new line."""
    length = _length(earlier[-1], last) if earlier else 0
    is_straight = length > 0 and np.allclose(earlier[-1].move, length * last.move, 1e-9, 0)
    return (*earlier[1 - _MAX_WAYPOINTS :], last) if is_straight else (last,)


def predict(line: Waypoints, scales: Floats) -> Floats | None:
    """Predict the next solution by Hermite extrapolation through as many waypoints as help."""
    best, reach = None, 1.0
    for count in range(1, len(line) + 1):
        guess = _extrapolated(line[-count:])
        correction = abs((guess - (line[-1].values if best is None else best)) / scales).max()
        if not correction <= _MAX_STEP_RATIO * reach:
            break
        best, reach = guess, correction
    return best


def _extrapolated(line: Waypoints) -> Floats:
    lengths = np.array([_length(waypoint, line[-1]) for waypoint in line])
    places, powers = -np.cumsum(lengths[::-1])[::-1, None], np.arange(2 * len(line))
    conditions = np.vstack([places**powers, lengths[:, None] * powers * places ** (powers - 1.0)])
    weights = np.linalg.lstsq(conditions.T, powers == 0, rcond=None)[0]
    base = line[-1].values
    offsets = [waypoint.values - base for waypoint in line]
    return base + weights @ [*offsets, *(waypoint.change for waypoint in line)]


def _length(waypoint: Waypoint, unit: Waypoint) -> float:
    return float(waypoint.move @ unit.move / (unit.move @ unit.move))
