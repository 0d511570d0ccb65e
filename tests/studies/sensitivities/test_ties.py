"""Quadratic programs in small integers, full of ties, against both one-sided differences."""

from itertools import combinations

import numpy as np
import pyomo.environ as pyo
from hypothesis import example, given
from hypothesis import strategies as st
from pytest import approx

from tests.studies.sensitivities.checks import at, derivatives, minimise

STEP = 1e-4


def optimum(hessian, gradient, rows, sides):
    """By trying every active set. None if nothing has `rows @ x <= sides`."""
    for count in range(4):
        for active in map(list, combinations(range(len(rows)), count)):
            matrix = np.block([[hessian, rows[active].T], [rows[active], np.zeros((count, count))]])
            if abs(np.linalg.det(matrix)) > 1e-6:
                found = np.linalg.solve(matrix, np.append(-gradient, sides[active]))
                if (found[3:] > -1e-11).all() and (rows @ found[:3] < sides + 1e-11).all():
                    return found[:3]
    return None


@example(42405)  # All is at zero, but for a solver's noise.
@given(st.integers(0, 10**6))
def test_a_number_is_right_on_each_side_that_has_a_solution(seed):
    chance = np.random.default_rng(seed)

    def draw(*shape):
        return chance.choice([-1.0, 0, 0, 1], shape)

    root, rows, tilts, shifts = draw(2, 3), draw(5, 3), draw(3, 2), draw(5, 2) * draw(5, 2)
    rows[~rows.any(axis=1), 0], best = 1, draw(3)
    hessian, slacks = root.T @ root + np.eye(3), abs(draw(5) * draw(5))
    gradient, sides = (
        -hessian @ best - rows.T @ (abs(draw(5)) * (slacks == 0)),
        rows @ best + slacks,
    )
    start = best + (seed % 2) * 1e-9 * chance.normal(size=3)
    units = 10.0 ** (chance.integers(-3, 4, 3) * (seed % 3 == 0))
    m, p, q, *x = at(q=0.0, **dict(zip("xyz", start / units, strict=True)))
    x, inputs = np.array(x, object) * units, np.array([p, q], object)
    m.rows = pyo.Constraint(
        range(5), rule=lambda _, i: rows[i] @ x <= sides[i] + shifts[i] @ inputs
    )
    minimise(m, x @ hessian @ x / 2 + (gradient + tilts @ inputs) @ x)

    found, notes = derivatives(m, *x)
    for place, column in enumerate(np.reshape(found, (3, 2)).T):
        for step in (STEP, -STEP):
            moved = gradient + step * tilts[:, place], rows, sides + step * shifts[:, place]
            end, is_given = optimum(hessian, *moved), ~np.isnan(column)
            if end is not None:
                assert column[is_given] == approx(((end - best) / step)[is_given], abs=1e-6)
            if end is None or not is_given.all():
                assert "rows[" in notes and {"p", "q"}.intersection(notes.split())
