"""Aggregation hands on no coefficient that is further from 1 than the model's own."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyomo.repn import generate_standard_repn

import ipresolve
from cases.models import awkward


def coefficients(m):
    parts = m.component_data_objects((pyo.Constraint, pyo.Objective), active=True)
    bodies = (part.body if part.ctype is pyo.Constraint else part.expr for part in parts)
    return np.abs(
        [weight for body in bodies for weight in generate_standard_repn(body).linear_coefs]
    )


@pytest.mark.parametrize("is_reversed", [False, True])
def test_of_two_units_the_one_with_plain_coefficients_survives(is_reversed):
    m = awkward.dispatch()
    if is_reversed:
        m.meter.set_value(m.solar == m.joules / 3.6e9)
    result = ipresolve.run(m)
    assert m.joules in result.eliminated and sorted(coefficients(result.model)) == [1, 1, 20, 70]


@given(st.lists(st.integers(-9, 9), min_size=1, max_size=6))
def test_a_chain_of_conversions_is_cut_before_it_spoils_a_coefficient(decades):
    m, count = pyo.ConcreteModel(), len(decades)
    m.x, m.y = pyo.Var(range(count + 1)), pyo.Var(range(count + 1), range(2))
    m.convert = pyo.Constraint(
        range(count), rule=lambda m, i: m.x[i + 1] == 10.0 ** decades[i] * m.x[i]
    )
    m.use = pyo.Constraint(range(count + 1), rule=lambda m, i: m.x[i] + sum(m.y[i, :]) <= 1)
    before, after = coefficients(m), coefficients(ipresolve.run(m).model)
    assert after.min() >= 0.99 * min(1e-6, before.min())
    assert after.max() <= 1.01 * max(1e6, before.max())
