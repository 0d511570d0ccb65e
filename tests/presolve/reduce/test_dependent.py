import pyomo.environ as pyo
import pytest

import ipresolve
from tests.support import FREE, assert_keeps, assert_rejects, model, names, require


def balances():
    m, x, y, z = model(x=(-5, 5), y=(-5, 5), z=(-5, 5))
    m.first = pyo.Expression(expr=x * y + z**3)
    m.second = pyo.Expression(expr=y * z - x**3 + x * y)
    return require(m, a=m.first == 2, b=m.second == 1, c=m.first + m.second == 3)


def test_a_sum_of_other_rows_goes():
    result = ipresolve.run(m := balances())
    assert names(result.model) == ["a", "b"]
    assert [found["constraint"] for found in result.diagnose().to_dict()["redundant"]] == ["c"]
    assert_keeps(m, result, x=1, y=1, z=1)


def test_a_row_that_disagrees_or_is_kept_stays():
    m = balances()
    m.c = m.first + m.second == 3.001
    assert names(ipresolve.run(m, tighten=False).model) == ["a", "b", "c"]
    m = balances()
    assert names(ipresolve.run(m, keep=[m.c]).model) == ["a", "c"]
    assert len(names(ipresolve.run(m, keep=[m.a, m.b, m.c]).model)) == 3


def test_a_row_that_is_only_nearly_a_sum_stays():
    m = balances()
    m.c = m.first + m.second + 1e-9 * m.x * m.y == 3
    assert len(names(ipresolve.run(m).model)) == 3


def test_the_domain_of_a_dependent_row_stays():
    m = balances()
    root = pyo.sqrt(m.x * m.z)
    m.c = m.first + m.second + root - root == 3
    result = ipresolve.run(m)
    assert "c" not in names(result.model)
    m.a.deactivate()
    assert_rejects(m, result, x=-1, y=1, z=1)


@pytest.mark.parametrize("others", [0, 400])
def test_closed_bypasses_leave_no_surplus(solver, others):
    m = balances()
    m.bypass = pyo.Var([1, 2], bounds=(0, None))
    m.spare = pyo.Var(range(others), initialize=1)
    m.spares = pyo.Constraint(range(others), rule=lambda m, i: m.spare[i] ** 3 + m.spare[i] == 2)
    m.a, m.b = m.first + m.bypass[1] == 2, m.second + m.bypass[2] == 1
    require(m, shut=sum(m.bypass.values()) <= 0, d=m.x**2 + m.y**2 * m.z == 2)
    m.x.value, m.y.value, m.z.value = 1.2, 0.9, 1.1
    assert pyo.check_optimal_termination(ipresolve.solve(m, fallback=False, newton=False))
    assert m.x.value == pytest.approx(1)


def test_variables_stay_free_if_fixing_them_leaves_a_surplus(solver):
    m, x, p, q = model(x=FREE, p=(0, None), q=(0, None))
    x.value = 0.8
    first, second = x**2 - 3 * x + x * pyo.sin(x - 1), x**3 - 2 * x**2 + pyo.cos(x - 1) * x
    require(m, shut=p + q <= 0, a=first + p == -2, b=second + q == 0)
    result = ipresolve.run(m, method=None)
    assert result.reduced_var(p) is not None and result.bounds(p) == (0, 0)
    assert pyo.check_optimal_termination(ipresolve.solve(m, method=None, fallback=False))
