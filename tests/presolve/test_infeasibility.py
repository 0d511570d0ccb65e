"""Infeasible means infeasible beyond the tolerance."""

import pyomo.environ as pyo
import pytest

import ipresolve
from tests.support import FREE, assert_keeps, model, require

CONFLICTS = {
    "bounds": lambda x, y: [x + y >= 2, x <= 0.5, y <= 1],
    "doubletons": lambda x, y: [x == 3 * y, x == 3 * y + 1],
    "duplicates": lambda x, y: [x * y + x >= 3, 2 * x + 2 * x * y <= 5],
    "domain": lambda x, y: [y == pyo.log(x), x <= -2],
    "range": lambda x, y: [pyo.sin(x * y) == 2],
    "constant": lambda x, y: [x == 4, y == pyo.asin(x)],
}


@pytest.mark.parametrize("kind", CONFLICTS)
def test_a_conflict_names_one_of_its_rows(kind):
    m, x, y, z = model(x=FREE, y=FREE, z=FREE)
    require(m, bystander=z >= x * y)
    m.conflict = pyo.ConstraintList(rule=lambda m: iter(CONFLICTS[kind](x, y)))
    result = ipresolve.run(m)
    assert result.status == "infeasible"
    assert result.explanation.constraints
    for row in result.explanation.constraints:
        assert row.parent_component() is m.conflict
        assert row.name in str(result)


def test_an_infeasible_result_has_no_model():
    m, n = model(n=FREE)
    n.domain = pyo.Integers
    result = ipresolve.run(require(m, odd=4 * n == 6))
    for use in (lambda: result.model, result.postsolve, lambda: result.bounds(n)):
        with pytest.raises(ipresolve.InfeasibleError, match="odd"):
            use()


@pytest.mark.parametrize("tighten", [True, False])
def test_a_variable_can_be_its_own_conflict(tighten):
    m, x, y = model(x=(0, 1), y=FREE)
    require(m, row=y == x)
    x.fix(1 + 1e-8, skip_validation=True)
    assert ipresolve.run(m, tighten).status == "solved"
    x.fix(1.5, skip_validation=True)
    explanation = ipresolve.run(m, tighten).explanation
    assert explanation.constraints == [] and "x is fixed at 1.5" in str(explanation)
    x.unfix()
    x.setlb(2)
    assert ipresolve.run(m, tighten).status == "infeasible"


@pytest.mark.parametrize("method", [None, "d2"])
@pytest.mark.parametrize(("excess", "feasible"), [(1e-15, True), (1e-9, True), (1e-4, False)])
def test_fractions_may_miss_one_by_the_tolerance(excess, feasible, method):
    m, a, b, c = model(a=(0, 1), b=(0, 1), c=(0, 1))
    require(m, fa=a == 0.25, fb=b == 0.35, fc=c == 0.4 + excess, total=a + b + c == 1)
    result = ipresolve.run(m, method=method)
    if feasible:
        assert_keeps(m, result, 1e-8, a=0.25, b=0.35, c=0.4)
    else:
        assert result.status == "infeasible"
        assert ipresolve.run(m, feasibility_tolerance=1e-3).status != "infeasible"


def test_the_tolerance_is_relative_to_the_fixed_terms():
    m, x, supply, demand = model(x=(0, 1), supply=FREE, demand=FREE)
    supply.fix(1e9)
    demand.fix(1e9 + 50)
    require(m, row=supply - demand >= x)
    assert ipresolve.run(m).status != "infeasible"
    demand.fix(1e9 + 5000)
    assert ipresolve.run(m).status == "infeasible"


def test_bounds_from_a_box_that_was_emptying_do_not_survive():
    m, x, y, z = model(x=(1, 2), y=(0, 1 - 1e-8), z=FREE)
    require(m, order=x <= y, gain=z == 1e5 * (y - 1))
    result = ipresolve.run(m)
    assert result.stats.relaxed
    lower, upper = result.bounds(z)
    assert lower < -1e-3 and upper > 0


def test_substitution_does_not_put_all_violations_on_one_row():
    m, x, y = model(x=FREE, y=FREE)
    require(m, zero=x == 0, gain=y == 1e4 * x, target=y == 1e-3)
    assert_keeps(m, ipresolve.run(m), 2e-7, x=1e-7, y=1e-3)


def test_a_pole_within_the_tolerance_is_left_to_the_solver():
    m, x, y = model(x=FREE, y=FREE)
    require(m, zero=x == 0, row=y == pyo.log(x))
    assert_keeps(m, ipresolve.run(m), 1e-8, x=1e-9, y=pyo.log(1e-9))
