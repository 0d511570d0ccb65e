import math

import pyomo.environ as pyo
import pytest

import ipresolve
from tests.support import FREE, model, require, value_or_nan

DEFINITIONS = [lambda x, z: x - 5, lambda x, z: x**2 - 5, lambda x, z: x + z**3 - 5]


def with_logarithm(definition, start):
    m, x, y, z = model(x=FREE, y=FREE, z=FREE)
    x.value, y.value, z.value = start, 1, 1
    m.objective = pyo.Objective(expr=(x - 4) ** 2 + z**2 - pyo.log(y))
    return require(m, link=y == definition(x, z))


@pytest.mark.parametrize("method", ["d2", "gr", "lm", "tear"])
@pytest.mark.parametrize("definition", DEFINITIONS)
def test_a_model_that_is_defined_at_its_start_stays_so(solver, method, definition):
    m = with_logarithm(definition, start=1)
    assert math.isfinite(value_or_nan(ipresolve.run(m, method=method).model.objective))
    assert pyo.check_optimal_termination(ipresolve.solve(m, method=method))


@pytest.mark.parametrize(
    ("start", "safeguards", "is_eliminated"),
    [(1, True, False), (1, False, True), (3, True, True), (None, True, False)],
)
def test_only_a_start_that_would_be_spoilt_keeps_a_variable(start, safeguards, is_eliminated):
    m = with_logarithm(DEFINITIONS[1], start)
    assert (m.y in ipresolve.run(m, safeguards=safeguards).eliminated) == is_eliminated


@pytest.mark.parametrize(
    ("start", "is_eliminated"), [(4, True), (None, True), (0, False), (0.5, False)]
)
def test_a_nonlinear_formula_must_start_within_the_bounds(start, is_eliminated):
    m, x, flow = model(x=(0.1, 1), flow=(0, 10))
    x.value, flow.value = 0.5, start
    require(m, moles=flow * x == 2)
    assert (x in ipresolve.run(m, method="tear", keep=[flow]).eliminated) == is_eliminated


@pytest.mark.parametrize("start", [0, None])
@pytest.mark.parametrize(
    "steep", [pyo.sqrt, lambda y: y**0.6, lambda y: y**1.5, lambda y: pyo.acos(1 - y)]
)
def test_no_derivative_becomes_infinite_at_the_start(solver, steep, start):
    m, x, y = model(x=FREE, y=(0, 1.5))
    x.value, y.value = start, 1
    m.objective = pyo.Objective(expr=0.1 * steep(y) + (x - 1) ** 2)
    results = ipresolve.solve(require(m, square=y == x**2), fallback=False)
    assert pyo.check_optimal_termination(results) and x.value > 0.8
    assert (y in results.presolve.eliminated) == (start is None)


@pytest.mark.parametrize("definition", [lambda x: 2 * x, lambda x: x**3 + x])
def test_a_start_is_not_moved_onto_a_stationary_point(solver, definition):
    m, x, y = model(x=FREE, y=FREE)
    x.value, y.value, m.objective = 0, -4, pyo.Objective(expr=(y**2 - 4) ** 2)
    ipresolve.solve(require(m, link=y == definition(x)), fallback=False)
    assert m.objective() == pytest.approx(0, abs=1e-9)
