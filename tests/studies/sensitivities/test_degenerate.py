"""Points where derivatives are one-sided or missing, and points that are no solutions."""

from math import nan

import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression
from pytest import approx

from tests.studies.sensitivities.checks import at, derivatives, minimise
from tests.support import require


def expect(m, outputs, wanted, *words):
    found, notes = derivatives(m, *outputs)
    assert found == approx(wanted, nan_ok=True, abs=1e-9)
    assert all(word in notes for word in words) if words else not notes, notes


@pytest.mark.parametrize("gap", [0, -1e-8, 5e-5])
def test_a_weakly_active_constraint(gap):
    m, p, q, x, y = at(p=1, x=1 - gap, y=2)
    require(m, limit=x <= 1)
    objective = minimise(m, (x - p) ** 2 + (y - p - q) ** 2)
    expect(m, [x, y, objective], [nan, 0, 1, 1, 0, 0], "by p are one-sided", "constraint limit")


@pytest.mark.parametrize("gap", [0, 1e-17, 5e-5])
def test_a_weak_bound_on_a_copy(gap):
    m, p, q, x, y = at(x=(gap, 0, None), y=gap)
    require(m, a=y == x)
    minimise(m, (y - p) ** 2 * q)
    expect(m, [y], [nan, 0], "the lower bound of x")


def test_one_weak_constraint_sets_off_another():
    m, p, _, x, y, z = at(x=(0, 0, None), y=(0, None, 0), z=0)
    minimise(m, (x - p) ** 2 + (y - x + p) ** 2 + (z - y) ** 2)
    expect(m, [x, y, z], [nan, 0] * 3, "the lower bound of x")


@pytest.mark.parametrize("has_objective", [False, True])
def test_a_bound_that_the_equations_reach_allows_one_side(has_objective):
    m, p, q, x, y = at(x=(0, 0, None), y=1)
    require(m, a=x == 2 * p)
    minimise(m, (y - x - q) ** 2 + x) if has_objective else require(m, b=y == x + q)
    expect(m, [x, y], [2, 0, 2, 1], "by p are one-sided", "lower bound of x", "a fall")


def test_bounds_that_allow_neither_side():
    m, p, _, x, y = at(x=(0, 0, None), y=(0, 0, None))
    require(m, a=x == p, b=y == -p)
    expect(m, [x], [nan, 0], "bound of x", "bound of y")


@pytest.mark.parametrize("factor", [1, 1e-4, 1e4])
def test_two_limits_that_coincide(factor):
    m, p, q, x, y = at(p=1, x=(1, None, 1), y=2)
    require(m, limit=factor * x <= factor * p)
    objective = minimise(m, (y - x - q) ** 2 - x)
    expect(m, [x, y, objective], [nan, 0, nan, 1, nan, 0], "constraint limit", "upper bound of x")


def test_a_limit_that_is_written_twice():
    m, p, q, x = at(p=1, x=1)
    require(m, a=x <= p, b=2 * x <= 2 * p)
    minimise(m, -q * x)
    expect(m, [x], [1, 0])


@pytest.mark.parametrize("factor", [1e-3, 1, 1e3])
def test_tangent_constraints_leave_the_curvature_open(factor):
    m, p, _, x, y = at(x=(1, None, 1), y=0)
    require(m, disc=factor * (x**2 + y**2) <= factor)
    minimise(m, (y - p) ** 2 / 2 - x)
    found, notes = derivatives(m, y)
    assert found[0] == approx(nan, nan_ok=True) and "constraint disc" in notes


@pytest.mark.parametrize("has_objective", [False, True])
def test_redundant_equations(has_objective):
    m, p, q, x, y, z = at(p=2, x=2, y=3, z=3)
    require(m, a=x == p, b=y == x + 1, again=y**2 == (p + q) ** 2)
    minimise(m, (z - y) ** 2 + x) if has_objective else require(m, c=z == y)
    expect(m, [x, z], [1, nan, 1, nan], "change in q", "constraint again")


def test_a_redundant_curved_equation_at_an_optimum():
    m, p, q, x, y = at(p=3, q=25, x=3 + 1e-8, y=4)
    require(m, a=x**2 + y**2 == q, b=pyo.sqrt(x**2 + y**2) == pyo.sqrt(q))
    minimise(m, -p * x - 4 * y)
    expect(m, [x], [0.64, 0.06])


def test_an_equation_between_fixed_numbers():
    m, p, q, x, y = at(p=1, x=1, y=2)
    x.fix()
    require(m, same=x == p, a=y == x + q)
    expect(m, [y, x], [nan, 1, 0, 0], "constraint same")


def test_undetermined_variables():
    m, p, q, x, y, z, unused = at(p=3, x=1, y=2, z=4, unused=None)
    require(m, a=x + y == p, b=z == x + y + q)
    expect(m, [x, x + y, z, unused], [nan, nan, 1, 0, 1, 1, nan, nan], "determine unused, ")


@pytest.mark.parametrize("offset", [0, 1e-8])
def test_a_flat_optimum(offset):
    m, p, q, x, y = at(p=2, x=1 + offset, y=2)
    objective = minimise(m, (x * y - p) ** 2 + 3 * q)
    expect(m, [x, x * y, objective], [nan, nan, 1, 0, 0, 3], "flat")


def test_an_input_that_tilts_a_flat_optimum():
    m, p, q, x, y = at(p=1, x=(0.5, 0, 1), y=(0.5, 0, 1))
    require(m, a=x + y == q)
    expect(m, [minimise(m, p * x + y)], [nan, 1], "flat")


def test_weights_far_apart_are_not_flat():
    m, p, q, x, y = at(x=0, y=1)
    minimise(m, 1e8 * (x - p) ** 2 + 1e-8 * (y - q) ** 2)
    expect(m, [x, y], [1, 0, 0, 1])


@pytest.mark.parametrize("root", [0, 1])
@pytest.mark.parametrize("error", [0, 1e-9, 1e-4])
def test_a_double_root(root, error):
    m, p, q, x, y = at(x=root + error, y=1)
    require(m, fold=x**2 - 2 * root * x + root**2 == p, a=y == q)
    expect(m, [x, y], [nan, nan, nan, 1], "singular", "constraint fold")


@pytest.mark.parametrize("error", [0, 1e-3])
def test_a_quartic_minimum(error):
    m, p, _, x = at(x=1 + error)
    minimise(m, (x - 1) ** 4 - p * x)
    expect(m, [x], [nan, nan], "flat")


KINKS = {
    "abs": abs,
    "max": lambda x: MaxExpression((x, 0)),
    "if": lambda x: pyo.Expr_if(x >= 0, x, 2 * x),
    "range": lambda x: pyo.Expr_if(pyo.inequality(0, x, 1), x, 2 * x),
    "floor": pyo.floor,
    "norm": lambda x: pyo.sqrt(x**2),
    "power": lambda x: x**0.6,
}


@pytest.mark.parametrize("kink", KINKS)
def test_a_kink_spoils_only_what_lies_behind_it(kink):
    m, p, q, x, y = at(x=0, y=1)
    require(m, a=x == p, bent=y == KINKS[kink](x) + q)
    expect(m, [x, y], [1, 0, nan, 1], "kink", "constraint bent")
    m.bent.deactivate()
    expect(m, [KINKS[kink](x) + q, KINKS[kink](p) + q], [nan, 1, nan, 1], "kink")


def test_a_kink_that_is_not_reached_or_not_crossed():
    m, p, q, x, y = at(p=1e-6, x=1e-6, y=1e-6)
    require(m, a=x == p * q, b=y == abs(x) + abs(x - p * q))
    expect(m, [y], [1, 1e-6])


def test_a_bound_that_meets_the_domain():
    m, p, q, x = at(x=0)
    x.domain, x.lower = pyo.NonNegativeReals, p
    minimise(m, q * x)
    expect(m, [x], [nan, 0], "lower bound of x")


def test_an_optimum_on_a_kink():
    m, p, q, x, y = at(x=0, y=1)
    objective = minimise(m, abs(x) + (x - p) ** 2 + (y - q) ** 2)
    expect(m, [x, y], [nan, nan, 0, 1], "objective goal")
    objective.expr += x / 2
    expect(m, [x, y], [nan, nan, 0, 1], "objective goal")


def test_a_unit_that_is_not_built():
    m, p, q, x, y = at(p=2, x=(0, 0, None), y=(2, 0, None))
    require(m, demand=x + y == p)
    minimise(m, 5 * x**0.6 - x + q * y**2)
    expect(m, [y], [nan, nan], "kink", "objective goal")
    x.fix()
    expect(m, [y], [1, 0])


def test_a_trace_that_lies_a_tolerance_beyond_its_bound():
    m, p, q, x, y = at(p=1e-9, x=(1e-8, 1e-8, 1), y=10)
    require(m, a=x == p * q, b=y == 10 * q + x)
    found, notes = derivatives(m, y)
    assert found == approx([1, 10]) and "one-sided: the lower bound of x" in notes


def test_a_curvature_that_an_external_function_cannot_give():
    def edge(value):
        if value < 0:
            raise ValueError("out of range")
        return value**2

    m, p, q, x, y = at(x=0, y=0)
    m.edge = pyo.ExternalFunction(edge, lambda arguments, fixed: [2 * arguments[0]])
    require(m, a=y == m.edge(x))
    minimise(m, y + q * (x - p) ** 2)
    found, notes = derivatives(m, x)
    assert found[0] == approx(nan, nan_ok=True) and "constraint a" in notes


def test_integers_are_held():
    m, p, q, n, x = at(p=2.2, n=2, x=4.4)
    n.domain = pyo.Integers
    minimise(m, (n - p) ** 2 + (x - n * p * q) ** 2)
    expect(m, [n, x], [0, 0, 2, 4.4], "Integers are held at their values: n")


def test_an_undefined_output():
    m, p, _, x = at(p=-1, x=-1)
    require(m, a=x == p)
    expect(m, [pyo.log(x), x], [nan, nan, 1, 0], "undefined", "log(x)")


NOT_OPTIMAL = {
    "a slope": lambda x, y: (x - 1) ** 2 + y**2,
    "a slight one": lambda x, y: (x - 0.01) ** 2 + y**2,
    "a tiny objective": lambda x, y: 1e-9 * ((x - 1) ** 2 + y**2),
    "a large constant": lambda x, y: 1e9 + (x - 1) ** 2 + y**2,
    "a plane": lambda x, y: x + y,
    "no curvature": lambda x, y: x + y**2,
    "a saddle": lambda x, y: x * y,
    "a slight saddle": lambda x, y: x**2 - 1e-8 * y**2,
    "a maximum": lambda x, y: -(x**2) - y**2,
}


@pytest.mark.parametrize("name", NOT_OPTIMAL)
@pytest.mark.parametrize("bounds", [(None, None), (-3, 3)])
def test_a_feasible_point_that_is_no_optimum(name, bounds):
    m, _, _, x, y = at(x=(0, *bounds), y=(0, *bounds))
    minimise(m, NOT_OPTIMAL[name](x, y))
    with pytest.raises(ValueError, match=r"no solution: .* [xy]"):
        derivatives(m, x)


@pytest.mark.parametrize("power", [1, 2])
def test_a_bound_that_the_objective_pulls_away_from(power):
    m, _, _, x = at(x=(0, 0, 1))
    minimise(m, -(x**power))
    with pytest.raises(ValueError, match="no solution"):
        derivatives(m, x)


@pytest.mark.parametrize(("value", "cause"), [(2, "violate a by"), (None, "value is missing")])
def test_an_infeasible_point(value, cause):
    m, p, _, x = at(x=value)
    require(m, a=x == p)
    with pytest.raises(ValueError, match=f"no solution: .*{cause}"):
        derivatives(m, x)


def test_small_residuals_that_hide_a_wrong_value():
    m, p, _, x = at(p=4e-20, x=(1e-6, 0, 1))
    require(m, a=x**2 == p)
    found, notes = derivatives(m, x)
    assert found == approx([2.5e9, 0]) and "x from 1e-06 to 2e-10" in notes
