"""What tightening proves."""

import math
import random
from math import e, inf

import pyomo.environ as pyo
import pytest

import ipresolve
from tests.support import FREE, assert_keeps, model, names, require


def bounds(m, var, **options):
    return ipresolve.run(m, method=None, **options).bounds(var)


def test_singleton_rows_become_exact_bounds():
    m, x = model(x=FREE)
    result = ipresolve.run(require(m, low=-4 * x <= 2, high=(None, x / 2 + 1, 4)))
    assert result.bounds(x) == result.model.x.bounds == (-0.5, 6)
    assert names(result.model) == []


@pytest.mark.parametrize("wide", [FREE, (-1e30, 1e30)])
def test_one_unbounded_term_is_bounded_by_the_rest(wide):
    m, x, y, z = model(x=(1, 2), y=(0, 3), z=wide)
    assert bounds(require(m, row=x + 2 * y - z == 1), z) == (0, 7)


def test_two_unbounded_terms_prove_nothing():
    m, x, y, z = model(x=(1, 2), y=FREE, z=FREE)
    assert bounds(require(m, row=x + y + z == 1), z) == (-inf, inf)


def test_huge_terms_do_not_swallow_a_small_one():
    m, x, y, z = model(x=(0, 1e18), y=(0, 1e18), z=(-2, 2))
    require(m, row=(-2, x + z - y, 2))
    assert_keeps(m, ipresolve.run(m), x=1e18, y=1e18, z=2)


def test_a_forcing_row_fixes_all_its_variables():
    m, x, y, z = model(x=(0.125, 5), y=(0, 0.25), z=(0, 9))
    result = ipresolve.run(require(m, row=2 * x - 4 * y + z**2 <= -0.75))
    assert [result.eliminated[var] for var in (x, y, z)] == [0.125, 0.25, 0]


def test_nonlinear_rows_run_backward_through_their_domains():
    m, x, y = model(x=FREE, y=(7, None))
    require(m, row=y + pyo.sqrt(pyo.log(x)) <= 10)
    assert bounds(m, x) == pytest.approx((1, e**9))
    assert bounds(m, y) == (7, 10)
    assert bounds(m, x, linear_only=True) == bounds(m, x, tighten=False) == (-inf, inf)


def test_a_row_is_repeated_while_it_gains_and_the_work_is_limited():
    m, x = model(x=FREE)
    require(m, row=x + pyo.sqrt(x) == 12)
    assert bounds(m, x) == pytest.approx((9, 9))
    lower, upper = bounds(m, x, max_visits=2)
    assert lower < 9 < upper and upper - lower > 0.1


def test_rows_share_what_they_know_of_a_subexpression():
    m, x, y, z = model(x=FREE, y=FREE, z=FREE)
    assert bounds(require(m, cap=x * y <= 4, link=z <= 2 * y * x), z) == (-inf, 8)


def test_slow_convergence_ends():
    m, x, y = model(x=(0, 1e12), y=(0, 1e12))
    require(m, a=x <= (1 - 1e-7) * y, b=y**2 <= x**2)
    assert_keeps(m, ipresolve.run(m, max_visits=10**9), x=0, y=0)


def test_a_shuffled_chain_propagates_from_end_to_end():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(5000))
    order = random.Random(1).sample(range(1, 5000), 4999)
    m.step = pyo.Constraint(order, rule=lambda m, i: m.x[i] >= m.x[i - 1] + 1)
    m.x[0].setlb(0)
    m.x[4999].setub(6000)
    assert bounds(m, m.x[4999]) == (4999, 6000)
    assert bounds(m, m.x[0]) == (0, 1001)


@pytest.mark.parametrize("direction", [1, -1])
def test_small_changes_travel_along_an_ordered_chain(direction):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(5000), bounds=(1e6, 2e6))
    order = range(1, 5000)[::direction]
    m.step = pyo.Constraint(order, rule=lambda m, i: m.x[i] >= m.x[i - 1] + 1)
    assert bounds(m, m.x[4999]) == (1e6 + 4999, 2e6)
    assert bounds(m, m.x[0]) == (1e6, 2e6 - 4999)


def test_integers_round_inward_but_forgive_rounding():
    m, n, k = model(n=(-0.5, None), k=(0, 9))
    n.domain = k.domain = pyo.Integers
    require(m, cap=0.1 * n <= 0.7, ratio=3 * k <= n + 1)
    assert (bounds(m, n), bounds(m, k)) == ((0, 7), (0, 2))


def test_steps_forgive_rounding_too():
    m, x = model(x=(0, 50))
    assert bounds(require(m, row=0.3 * pyo.floor(x) >= 2.1), x) == (7, 50)


def test_arithmetic_under_a_step_stays_as_written():
    m, n, y = model(n=(0, 60), y=FREE)
    n.domain = pyo.Integers
    require(m, row=y == pyo.floor((n + 1) / 49))
    assert_keeps(m, ipresolve.run(m), n=48, y=1)


@pytest.mark.parametrize(
    ("lower", "row"), [(-0.7, lambda x: x**2 >= 0.49), (-math.pi, lambda x: pyo.sin(x) >= 0)]
)
def test_a_piece_that_is_feasible_to_rounding_is_not_cut_off(lower, row):
    m, x = model(x=(lower, 3))
    assert bounds(require(m, row=row(x)), x) == (lower, 3)
    x.setlb(lower + 0.01)
    assert bounds(m, x)[0] >= 0


def test_a_domain_binds_only_where_it_is_always_evaluated():
    m, x, y = model(x=(-5, 5), y=FREE)
    root = pyo.sqrt(x)
    require(m, branch=y == pyo.Expr_if(x >= 0, root, -1))
    m.objective = pyo.Objective(expr=pyo.log(x))
    assert bounds(m, x) == (-5, 5)
    assert bounds(require(m, row=root <= 2), x) == (0, 4)


def test_a_term_that_a_parameter_switches_off_has_no_domain():
    m, x, y = model(x=(-5, -1), y=FREE)
    m.open = pyo.Param(initialize=0, mutable=True)
    assert bounds(require(m, valve=y == m.open * pyo.sqrt(x)), y) == (0, 0)


def test_a_narrow_range_is_not_a_fixed_value():
    m, x, y = model(x=(1e-30, 1e-14), y=FREE)
    require(m, row=y == pyo.log10(x))
    assert_keeps(m, ipresolve.run(m), x=1e-30, y=-30)
    assert bounds(m, y) == pytest.approx((-30, -14))


def test_overflow_gives_infinity():
    m, x, y = model(x=(-2000, 2000), y=FREE)
    assert bounds(require(m, row=y == pyo.exp(x) * pyo.exp(-x)), y) == (0, inf)


def test_a_negative_base_may_have_a_whole_exponent():
    m, x, n = model(x=(-3, 3), n=(2, 3))
    n.domain = pyo.Integers
    require(m, row=x**n <= -8)
    assert_keeps(m, ipresolve.run(m), x=-2, n=3)
