"""Newton's method, and the controls that choose how far to go along its step."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from ipresolve.numerics.dense import MAX_NEWTON_STEPS, MIN_STEP_FRACTION
from ipresolve.numerics.equations import Equations, Linear
from ipresolve.numerics.factors import Solver, Structure, factorize, factorize_or_damp
from ipresolve.problem.graph import Floats

# A step control returns the next point, where it has last evaluated the residuals, or None to stop.
Control = Callable[[Equations, Floats, Linear, Solver], Floats | None]

_MAX_NEWTON_CONTRACTION = 0.75  # of the residual or the next step; beyond it the start is too far
_MIN_UNDAMPED_FRACTION = 1e-3
_BOUNDARY_GAP = 0.01  # the share of the distance to a bound that a full step must leave


def damped(equations: Equations, point: Floats, linear: Linear, solve: Solver) -> Floats | None:
    """Halve the step until the residuals fall, or Deuflhard's monotonicity test passes."""
    gap = 0 if equations.is_linear else linear.residual_norm
    step, fraction = solve(-linear.residuals), 1.0
    while fraction > MIN_STEP_FRACTION:
        after = equations.moved(point, fraction * step * linear.scales, gap)
        trial = equations.residuals(after) / linear.norms
        contraction = 1 - fraction / 4
        if norm(trial) < linear.residual_norm or norm(solve(trial)) < contraction * norm(step):
            return after
        fraction /= 2
    return None


def undamped(equations: Equations, point: Floats, linear: Linear, solve: Solver) -> Floats | None:
    """Take any step that leaves the rows defined. Across a kink, residuals often rise at first."""
    step, fraction = solve(-linear.residuals) * linear.scales, 1.0
    while fraction > _MIN_UNDAMPED_FRACTION:
        after = equations.moved(point, fraction * step, linear.residual_norm)
        if np.isfinite(equations.residuals(after)).all():
            return after
        fraction /= 4
    return None


def full_step(equations: Equations, point: Floats, linear: Linear, solve: Solver) -> Floats | None:
    """Take full steps, and only while they contract, since a damped one may land near any root."""
    step = solve(-linear.residuals)
    after = equations.moved(point, step * linear.scales, _BOUNDARY_GAP)
    residuals = equations.residuals(after) / linear.norms
    if norm(residuals) < _MAX_NEWTON_CONTRACTION * linear.residual_norm:
        return after
    return after if norm(solve(residuals)) < _MAX_NEWTON_CONTRACTION * norm(step) else None


class WhileShrinking:
    """Take full steps for as long as they shrink, as they still do where residuals are tiny."""

    def __init__(self, longest: float) -> None:
        self._last, self._least, self.best = longest, np.inf, np.zeros(0)

    def __call__(
        self, equations: Equations, point: Floats, linear: Linear, solve: Solver
    ) -> Floats | None:
        if linear.is_root or linear.residual_norm < self._least:
            self.best, self._least = point, linear.residual_norm
        step, last = solve(-linear.residuals), self._last
        self._last = float(norm(step))
        if not (last > 1e-14 and 0 < self._last < 0.95 * last):
            return None
        after = np.clip(point + step * linear.scales, equations.lower, equations.upper)
        equations.residuals(after)
        return after


Factorise = Callable[[Structure, Floats], Solver | None]

_POLISHING_STEPS = 60  # enough for the slow convergence to a multiple root


class RootResult(NamedTuple):
    """An ending says where a method stopped, and whether that is a root."""

    point: Floats
    is_root: bool
    steps: int = 0


def newton(
    equations: Equations,
    point: Floats,
    most_steps: int = MAX_NEWTON_STEPS,
    *,
    control: Control = damped,
    factorise: Factorise = factorize_or_damp,
    is_root: Callable[[Linear], bool] = lambda linear: linear.is_root,
) -> RootResult:
    """Iterate from the point, with this step control and linear solver. Raises OutOfTime."""
    linear, steps = equations.at(point), 0
    while not (is_found := is_root(linear)) and steps < most_steps:
        solve = factorise(equations, linear.entries) if np.isfinite(linear.residual_norm) else None
        if solve is None or (after := control(equations, point, linear, solve)) is None:
            break
        point, linear, steps = after, equations.linearised(), steps + 1
    return RootResult(point, is_found, steps)


def polish_root(equations: Equations, root: Floats, factorise: Factorise = factorize) -> Floats:
    """Refine a root while the steps shrink, since small residuals don't make it accurate."""
    control = WhileShrinking(longest=0.1 * np.sqrt(len(root)))
    steps = _POLISHING_STEPS
    newton(equations, root, steps, control=control, factorise=factorise, is_root=lambda _: False)
    return control.best if len(control.best) else root
