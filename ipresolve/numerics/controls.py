"""How far to go along Newton's step.

A control returns the next point, at which it has last asked for the residuals, or None to stop.
"""

from collections.abc import Callable

import numpy as np
from numpy.linalg import norm

from ipresolve.numerics.dense import SHORTEST_STEP
from ipresolve.numerics.equations import Equations, Linear
from ipresolve.numerics.factors import Solver
from ipresolve.problem.graph import Floats

Control = Callable[[Equations, Floats, Linear, Solver], Floats | None]

_CONTRACTION = 0.75  # of the residual or of the next step, or else the start is too far off
_LEAST_BOLD = 1e-3
_OF_GAP = 0.01  # the share of the distance to a bound that a whole step must leave


def damped(equations: Equations, point: Floats, linear: Linear, solve: Solver) -> Floats | None:
    """Halve it until the residuals fall, or the step that would follow it is shorter."""
    gap = 0 if equations.is_linear else linear.miss
    step, share = solve(-linear.residuals), 1.0
    while share > SHORTEST_STEP:
        after = equations.moved(point, share * step * linear.scales, gap)
        left = equations.residuals(after) / linear.norms
        if norm(left) < linear.miss or norm(solve(left)) < (1 - share / 4) * norm(step):
            return after
        share /= 2
    return None


def bold(equations: Equations, point: Floats, linear: Linear, solve: Solver) -> Floats | None:
    """Wherever the rows are defined. Across a kink, residuals often rise before they fall."""
    step, share = solve(-linear.residuals) * linear.scales, 1.0
    while share > _LEAST_BOLD:
        after = equations.moved(point, share * step, linear.miss)
        if np.isfinite(equations.residuals(after)).all():
            return after
        share /= 4
    return None


def whole(equations: Equations, point: Floats, linear: Linear, solve: Solver) -> Floats | None:
    """Only while they converge, since a damped step may land near any root."""
    step = solve(-linear.residuals)
    after = equations.moved(point, step * linear.scales, _OF_GAP)
    left = equations.residuals(after) / linear.norms
    contracts = norm(left) < _CONTRACTION * linear.miss or norm(solve(left)) < _CONTRACTION * norm(
        step
    )
    return after if contracts else None


class Shrinking:
    """Whole steps for as long as they shrink, which they still do where the residuals are tiny."""

    def __init__(self, longest: float) -> None:
        self._last, self._least, self.best = longest, np.inf, np.zeros(0)

    def __call__(
        self, equations: Equations, point: Floats, linear: Linear, solve: Solver
    ) -> Floats | None:
        if linear.is_root or linear.miss < self._least:
            self.best, self._least = point, linear.miss
        step, last = solve(-linear.residuals), self._last
        self._last = float(norm(step))
        if not (last > 1e-14 and 0 < self._last < 0.95 * last):
            return None
        after = np.clip(point + step * linear.scales, equations.lower, equations.upper)
        equations.residuals(after)
        return after
