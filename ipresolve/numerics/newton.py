"""Newton's method, and the controls that choose how far to go along its step."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ipresolve.numerics.controls import Control, WhileShrinking, damped
from ipresolve.numerics.dense import MOST_STEPS
from ipresolve.numerics.equations import Equations, Linear
from ipresolve.numerics.factors import Solver, Structure, factorize, factorize_or_damp
from ipresolve.problem.graph import Floats

Factorise = Callable[[Structure, Floats], Solver | None]

_POLISHING_STEPS = 60  # enough for the slow convergence to a multiple root


class Ending(NamedTuple):
    """An ending says where a method stopped, and whether that is a root."""

    point: Floats
    is_root: bool
    steps: int = 0


def newton(
    equations: Equations,
    point: Floats,
    most_steps: int = MOST_STEPS,
    *,
    control: Control = damped,
    factorise: Factorise = factorize_or_damp,
    is_root: Callable[[Linear], bool] = lambda linear: linear.is_root,
) -> Ending:
    """Iterate from the point, with this step control and linear solver. Raises OutOfTime."""
    linear, steps = equations.at(point), 0
    while not (is_found := is_root(linear)) and steps < most_steps and np.isfinite(linear.miss):
        solve = factorise(equations, linear.entries)
        if solve is None or (after := control(equations, point, linear, solve)) is None:
            break
        point, linear, steps = after, equations.linearised(), steps + 1
    return Ending(point, is_found, steps)


def to_the_last_digit(
    equations: Equations, root: Floats, factorise: Factorise = factorize
) -> Floats:
    """Refine a root while the steps shrink, since small residuals don't make it accurate."""
    control = WhileShrinking(longest=0.1 * np.sqrt(len(root)))
    steps = _POLISHING_STEPS
    newton(equations, root, steps, control=control, factorise=factorise, is_root=lambda _: False)
    return control.best if len(control.best) else root
