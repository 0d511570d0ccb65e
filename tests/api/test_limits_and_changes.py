"""Results that outlive a change of the model, and time limits that are already up."""

import pyomo.environ as pyo
import pytest

import ipresolve
from ipresolve.explain import trace
from ipresolve.runtime.budget import within
from tests.support import model, require


def supply(demand):
    m, a, b, wanted = model(a=(0, 40), b=(0, 40), wanted=(None, None))
    wanted.fix(demand)
    a.value = b.value = 30
    return require(m, supply=a + b == wanted)


@pytest.mark.parametrize("demand", [70, 95])
@pytest.mark.parametrize(
    "change",
    [
        lambda m: m.a.setub(10) or m.b.setub(10),
        lambda m: require(m, rule=m.a + m.b <= 20),
        lambda m: m.supply.set_value(m.a + 2 * m.b == m.wanted),
    ],
)
def test_a_solution_is_not_loaded_once_it_is_none(demand, change):
    report = ipresolve.troubleshoot(m := supply(demand))
    change(m)
    with pytest.raises(ValueError, match="now violates"):
        report.load() if demand == 70 else report.repairs[0].apply()
    assert (m.a.value, m.wanted.value) == (30, demand)


def test_a_harmless_change_lets_each_repair_apply():
    for place in range(3):
        repair = ipresolve.troubleshoot(m := supply(95)).repairs[place]
        m.a.setlb(-5)
        repair.apply()
        assert m.a.value + m.b.value == pytest.approx(m.wanted.value)


def test_a_stale_root_is_loaded_with_a_warning(caplog):
    m, x = model(x=(0, 3))
    (root,) = ipresolve.find_solutions(require(m, square=x**2 == 4))
    x.setub(1)
    root.load()
    assert "violate the bounds of x" in caplog.text


def test_an_explanation_ends_when_the_time_is_up(monkeypatch):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(30), bounds=(0, 20))
    m.rise = pyo.Constraint(range(29), rule=lambda m, i: m.x[i + 1] >= m.x[i] + 1)
    monkeypatch.setattr(trace, "_LEAST_SECONDS", -1)
    with within(0):
        explanation = ipresolve.run(m).explanation
        assert "The time limit left out" in str(explanation)
    assert not explanation.minimal


def test_strong_tightening_ends_with_the_limit_of_the_solve():
    m, x, y = model(x=(-2, 2), y=(-2, 2))
    require(m, circle=x**2 + y**2 + x * y == 1, line=x**3 - y**3 + x == 0.5)
    unlimited = ipresolve.run(m, tighten="strong").bounds(x)
    with within(0):
        assert ipresolve.run(m, tighten="strong").bounds(x) == ipresolve.run(m).bounds(x)
    assert unlimited != ipresolve.run(m).bounds(x)


def test_a_quotient_that_is_zero_fixes_its_numerator():
    m, x, y = model(x=(-1, 1), y=(-1, 1))
    assert ipresolve.run(require(m, ratio=x / y == 0)).bounds(x) == (0, 0)


def test_an_objective_that_divides_by_a_fixed_zero_names_it():
    m, x, purge = model(x=(1, 2), purge=(0, 1))
    purge.fix(0)
    m.cost = pyo.Objective(expr=x / purge)
    assert "undefined with purge fixed at 0" in ipresolve.solve(m).solver.message


def test_a_search_is_not_complete_where_an_unknown_cancels():
    m, x, y = model(x=(0, 1), y=(0, 3))
    m.k = pyo.Param(initialize=1, mutable=True)
    found = ipresolve.find_solutions(require(m, idle=m.k * x == x, square=y**2 == 4))
    assert not found.complete
    assert "Any value will do for x" in " ".join(str(found).split())


def test_a_root_with_a_zero_is_listed_once():
    m, x, y, z = model(x=(-1.5, 1.5), y=(0, 9), z=(1, 5))
    rows = x**2 - 2 * pyo.log(y), 2 * y + 0.97 * y * z, 2 * z - x * z - x**3 / 2 - y**3
    x.value, y.value, z.value = 0, 2.8299461603596066, 2.3281472865993758
    require(m, **{f"row{place}": row == row() for place, row in enumerate(rows)})
    assert sum(abs(solution[x]) < 1e-9 for solution in ipresolve.find_solutions(m)) == 1
