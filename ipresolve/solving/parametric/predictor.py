"""Guessing a solution from those before it on a line, and from their slopes."""

from typing import NamedTuple

import numpy as np

from ipresolve.numerics.equations import Linear, Subsystem
from ipresolve.numerics.factors import Solver, as_matrix
from ipresolve.problem.graph import Floats

_POWERS = 6
_MOST_WAYPOINTS = 4  # More would magnify their own errors.
_FURTHEST = 0.5  # the tangent's step, relative to the unknowns, and each correction to the last


class Waypoint(NamedTuple):
    values: Floats
    move: Floats  # of the inputs, from here to the next
    change: Floats  # of the values in that move, along the tangent


Line = tuple[Waypoint, ...]


class Branch(NamedTuple):
    """The equations at the last solution, and the inverse of their Jacobian."""

    linear: Linear
    solve: Solver

    def leads_to(self, equations: Subsystem, root: Floats) -> bool:
        """A tangent may cross to another branch where two come close, and the Jacobian then turns.

        Power iteration tells whether steps with the old one would still contract at this root.
        """
        old, new = self.linear, equations.at(root)
        rows, columns = equations.rows, equations.columns
        factors = (new.norms / old.norms)[rows] * (old.scales / new.scales)[columns]
        change = as_matrix(equations, new.entries * factors - old.entries)
        vector = np.sin(np.arange(len(root)) + 1.0)
        for _ in range(_POWERS):
            vector /= max(np.linalg.norm(vector), 1e-100)
            vector = self.solve(change @ vector)
        return bool(np.linalg.norm(vector) < 1)


def on_a_line(earlier: Line, last: Waypoint) -> Line:
    """The last, after those from which the inputs moved in the same direction."""
    length = _length(earlier[-1], last) if earlier else 0
    is_straight = length > 0 and np.allclose(earlier[-1].move, length * last.move, 1e-9, 0)
    return (*earlier[1 - _MOST_WAYPOINTS :], last) if is_straight else (last,)


def predicted(line: Line, scales: Floats) -> Floats | None:
    """After the last move, by Hermite's polynomial through as many as still improve it."""
    best, reach = None, 1.0
    for count in range(1, len(line) + 1):
        guess = _extrapolated(line[-count:])
        correction = abs((guess - (line[-1].values if best is None else best)) / scales).max()
        if not correction <= _FURTHEST * reach:
            break
        best, reach = guess, correction
    return best


def _extrapolated(line: Line) -> Floats:
    lengths = np.array([_length(own, line[-1]) for own in line])
    places, powers = -np.cumsum(lengths[::-1])[::-1, None], np.arange(2 * len(line))
    conditions = np.vstack([places**powers, lengths[:, None] * powers * places ** (powers - 1.0)])
    weights = np.linalg.lstsq(conditions.T, powers == 0, rcond=None)[0]
    base = line[-1].values
    return base + weights @ [*(own.values - base for own in line), *(own.change for own in line)]


def _length(own: Waypoint, unit: Waypoint) -> float:
    return float(own.move @ unit.move / (unit.move @ unit.move))
