"""gr and lm."""

import pyomo.environ as pyo
import pytest

import ipresolve
from tests.support import FREE, assert_keeps, assert_rejects, model, names, require

both = pytest.mark.parametrize("method", ["gr", "lm"])


@both
def test_a_long_row_defines_its_linear_variable(method):
    m, x, y, z = model(x=FREE, y=FREE, z=(None, 5))
    result = ipresolve.run(require(m, c=x * y + x == 2 * z), method=method)
    assert list(result.eliminated) == [z]
    assert result.stats.bound_inequalities == 1
    assert_keeps(m, result, x=2, y=3, z=4)
    assert_rejects(m, result, x=2, y=5)


@both
def test_a_pivot_inside_a_shared_sum_is_found(method):
    m, w, x, y, z = model(w=FREE, x=FREE, y=FREE, z=FREE)
    m.total = pyo.Expression(expr=x**2 + y**2 + 3 * z)
    require(m, c=m.total + w**2 == 9, d=m.total - w <= 9)
    result = ipresolve.run(m, method=method)
    assert list(result.eliminated) == [z]
    assert_keeps(m, result, w=1, x=1, y=1, z=2)


@both
def test_integers_and_kept_variables_stay(method):
    m, n, x, y = model(n=FREE, x=FREE, y=FREE)
    n.domain = pyo.Integers
    assert not ipresolve.run(require(m, c=n + x == y**2), method=method, keep=[x]).eliminated


@both
def test_doubletons_can_be_refused(method):
    m, x, y = model(x=FREE, y=FREE)
    assert not ipresolve.run(require(m, c=x == y**2), method=method, doubletons="none").eliminated


@both
def test_tightening_makes_a_variable_linear(method):
    m, w, x, y, z = model(w=(2, 9), x=FREE, y=FREE, z=FREE)
    require(m, c=w * z == x**2 + y**2, pin=w**2 <= 4)
    assert z in ipresolve.run(m, method=method).eliminated


def test_lm_reports_its_bounds():
    m, x, y, z = model(x=FREE, y=FREE, z=FREE)
    require(m, c=x == y**2 + z**2, d=y == x**2 + z**2)
    result = ipresolve.run(m, method="lm")
    assert result.stats.matching == (1, 1, 2)
    assert "lower bound 1, upper 2" in str(result)


def unstable_recurrence(length):
    """Its solution is constant, and errors grow by 2.6 a step."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(length), initialize=0.1)
    m.step = pyo.Constraint(
        range(2, length),
        rule=lambda m, i: m.x[i] == 3 * m.x[i - 1] - m.x[i - 2] + m.x[i - 1] ** 2 - 0.11,
    )
    return m


@both
def test_a_chain_is_cut_before_errors_grow(method):
    m = unstable_recurrence(80)
    point = {f"x[{i}]": 0.1 + 1e-15 if i == 1 else 0.1 for i in range(80)}
    result = ipresolve.run(m, method=method, max_fill=None)
    assert 40 < len(result.eliminated) < 78
    assert_keeps(m, result, 1e-8, **point)
    published = ipresolve.run(m, method=method, safeguards=False)
    assert len(published.eliminated) == 78
    published.reduced_var(m.x[1]).set_value(point["x[1]"])
    published.postsolve()
    assert m.x[79].value != pytest.approx(0.1, abs=1e-4)


@both
def test_definitions_stay_quick_for_pyomo_to_evaluate(method):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(200), initialize=0.5)
    m.step = pyo.Constraint(
        range(2, 200), rule=lambda m, i: m.x[i] == pyo.sin(m.x[i - 1]) * pyo.sin(m.x[i - 2])
    )
    result = ipresolve.run(m, method=method, max_fill=None)
    assert 100 < len(result.eliminated) < 198
    assert all(abs(pyo.value(formula)) < 1 for formula in result.eliminated.values())


@both
@pytest.mark.parametrize(("use", "fill"), [(lambda t: t, 3 * 4), (pyo.exp, 3 * 4 + 24)])
def test_fill_is_limited(method, use, fill):
    m, total = model(total=FREE)
    m.x = pyo.Var(range(8))
    m.c = pyo.Constraint(expr=total == sum(m.x[i] ** 2 for i in range(5)))
    m.uses = pyo.Constraint(range(5, 8), rule=lambda m, i: use(total) <= m.x[i])
    assert total in ipresolve.run(m, method=method, max_fill=fill).eliminated
    assert "c" in names(ipresolve.run(m, method=method, max_fill=fill - 1).model)
    assert total in ipresolve.run(m, method=method, max_fill=0, safeguards=False).eliminated


@both
def test_fill_is_counted_through_earlier_definitions(method):
    m = pyo.ConcreteModel()
    m.level, m.rate = pyo.Var(range(100), bounds=(0, 9)), pyo.Var(range(100))
    m.c = pyo.Constraint(
        range(1, 100), rule=lambda m, i: m.level[i] == m.level[i - 1] + pyo.sin(m.rate[i])
    )
    limited, free = (ipresolve.run(m, method=method, max_fill=n).stats.after for n in (8, None))
    assert limited.nonzeros_per_row < 6 < 40 < free.nonzeros_per_row
