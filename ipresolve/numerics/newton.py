"""Newton's method. The control of its steps and its linear solver are arguments."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ipresolve.numerics.controls import Control, Shrinking, damped
from ipresolve.numerics.dense import MOST_STEPS
from ipresolve.numerics.equations import Equations, Linear
from ipresolve.numerics.factors import Solver, Structure, factorize, factorize_or_damp
from ipresolve.problem.graph import Floats

Factorise = Callable[[Structure, Floats], Solver | None]

_POLISHING_STEPS = 60  # enough for the slow convergence to a multiple root


class Ending(NamedTuple):
    """Where a method stopped."""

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
    """Raises OutOfTime."""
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
    """Small residuals don't make a root accurate."""
    control = Shrinking(longest=0.1 * np.sqrt(len(root)))
    newton(
        equations,
        root,
        _POLISHING_STEPS,
        control=control,
        factorise=factorise,
        is_root=lambda _: False,
    )
    return control.best if len(control.best) else root
