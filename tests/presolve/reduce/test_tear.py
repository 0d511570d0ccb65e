"""Nonlinear assignments."""

import math

import pyomo.environ as pyo
import pytest

import ipresolve
from tests.presolve.postsolve.test_multipliers import assert_optimal, importing
from tests.support import FREE, assert_keeps, assert_rejects, model, names, require


def torn(m, *keep, **options):
    return ipresolve.run(m, method="tear", keep=keep, **options)


@pytest.mark.parametrize(
    ("function", "bounds", "point"),
    [
        *(
            (f, (0.1, 0.9), 0.4)
            for f in (pyo.exp, pyo.log, pyo.log10, pyo.sqrt, pyo.sinh, pyo.tanh)
        ),
        *((f, (0.1, 0.9), 0.4) for f in (pyo.asin, pyo.acos, pyo.atan, pyo.asinh, pyo.atanh)),
        *((f, (-0.9, -0.1), -0.4) for f in (pyo.sin, pyo.cos, pyo.tan, pyo.cosh, abs)),
        *((lambda x, n=n: x**n, (-3, -1), -2) for n in (2, 3, -1, -2)),
        *((lambda x, n=n: x**n, (1, 3), 2) for n in (2, 3, 0.3, -1.5)),
        (pyo.acosh, (1.5, 3), 2),
        (lambda x: 0.5**x, (-1, 3), 2),
        (lambda x: 3 / (2 * pyo.exp(-x) + 1), (-1, 3), 2),
    ],
)
def test_an_invertible_operator_gives_its_variable(function, bounds, point):
    m, x, y = model(x=bounds, y=FREE)
    result = torn(require(m, link=function(x) == y), y)
    assert x in result.eliminated
    assert_keeps(m, result, x=point, y=pyo.value(function(point)))
    beyond = pyo.value(function(bounds[1] + 0.05))
    assert_rejects(m, result, y=beyond)


@pytest.mark.parametrize("product", [lambda f, x: f * x, lambda f, x: f * x + x * f**2 + x / 2])
@pytest.mark.parametrize(("least", "is_eliminated"), [(0.1, True), (-1, False)])
def test_a_coefficient_must_stay_away_from_zero(product, least, is_eliminated):
    m, f, x, n = model(f=(least, 5), x=FREE, n=(-9, 9))
    result = torn(require(m, flow=product(f, x) == n), f, n)
    assert (x in result.eliminated) == is_eliminated
    assert_keeps(m, result, f=2, x=1.25, n=product(2, 1.25))


@pytest.mark.parametrize(
    ("row", "bounds"),
    [
        (lambda x, y: x**2 == y, (1, 4)),
        (lambda x, y: pyo.sin(x) == y, (0, 0.5)),
        (lambda x, y: pyo.log(x) == y, (0, 100)),
        (lambda x, y: x * pyo.exp(x) == y, (1, 2)),
    ],
)
def test_an_ambiguous_huge_or_implicit_solution_is_refused(row, bounds):
    m, x, y = model(x=FREE, y=bounds)
    assert x not in torn(require(m, link=row(x, y)), y).eliminated


def test_the_reduced_model_keeps_the_bounds_that_the_proof_used():
    m, f, g, x, n = model(f=(None, 5), g=FREE, x=FREE, n=(-9, 9))
    result = torn(require(m, least=f >= g**2 + 1, flow=f * x == n), f, n)
    assert x in result.eliminated and 0 < result.reduced_var(f).lb < 1


def test_the_inverses_domain_holds_in_the_reduced_model():
    m, x, y = model(x=(0, 9), y=FREE)
    result = torn(require(m, root=pyo.sqrt(x) == y), y)
    assert x in result.eliminated
    assert_rejects(m, result, y=-2)


def test_a_refused_assignment_leaves_its_row_as_it_was():
    m, x, y = model(x=FREE, y=(0, 1e-7))
    x.value, y.value = 0, 0
    result = torn(require(m, link=pyo.asinh(x) == 1e8 * y), y)
    assert names(result.model) == ["link"] and "asinh" in str(result.model.link.expr)
    assert x in torn(m, y, safeguards=False).eliminated


def test_multipliers_come_back_through_an_inverse():
    m, p, t = model(p=(None, 5), t=(0, 3))
    m.objective, t.value = pyo.Objective(expr=t**2 - 2 * p), 1
    importing(require(m, vapour=pyo.log(p) == t**2))
    assert p in ipresolve.solve(m, method="tear", keep=t).presolve.eliminated
    assert t.value == pytest.approx(math.sqrt(math.log(5)))
    assert_optimal(m)
