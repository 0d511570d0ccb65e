"""Which variables each method eliminates."""

import pyomo.environ as pyo
import pytest

import ipresolve
from cases.models import shapes
from tests.support import FREE, assert_keeps, assert_rejects, model, names, require


def graded_rows():
    """Each method can use one more row than the one before it."""
    m, a, b, c, d, e, f = model(a=FREE, b=FREE, c=FREE, d=FREE, e=FREE, f=FREE)
    return require(
        m, one=a == 2, equal=b == 1 - c, linear=d == a * c * 3, curve=e == d**2, rest=f * e >= b
    )


@pytest.mark.parametrize(
    ("method", "count"), [(None, 0), ("ld1", 1), ("ECD2", 2), ("ld2", 3), ("D2", 4)]
)
def test_each_method_goes_one_step_further(method, count):
    m = graded_rows()
    result = ipresolve.run(m, tighten=False, method=method)
    assert len(result.eliminated) == count
    assert names(result.model) == names(m)[count:]
    assert_keeps(m, result, a=2, b=0.5, c=0.5, d=3, e=9, f=1)


def test_doubletons_can_be_switched_off():
    m = graded_rows()
    assert [var.name for var in ipresolve.run(m, doubletons="none").eliminated] == ["a"]


def test_doubletons_can_be_limited_to_agreeing_starts():
    m, x, y, z = model(x=FREE, y=FREE, z=FREE)
    x.value, y.value, z.value = 1, 3, 5
    require(m, agrees=y == 2 * x + 1, differs=z == pyo.exp(x))
    assert names(ipresolve.run(m, doubletons="agree").model) == ["differs"]


def test_like_terms_reveal_further_doubletons():
    m, w, x, y, z = model(w=FREE, x=FREE, y=FREE, z=FREE)
    require(m, wide=z == pyo.sin(x) - pyo.sin(y) + x + y + w - 2 * x, same=x == y)
    result = ipresolve.run(m, method="ld2")
    assert names(result.model) == []
    assert_keeps(m, result, w=4, x=1, y=1, z=4)


def test_a_cycle_of_doubletons_is_solved():
    m, x, y, z = model(x=FREE, y=FREE, z=FREE)
    result = ipresolve.run(require(m, a=x == 2 * y, b=y == z + 1, c=z == x - 4))
    assert [result.eliminated[var] for var in (x, y, z)] == [6, 3, 2]


def test_a_variable_that_also_appears_nonlinearly_stays():
    m, x, y = model(x=FREE, y=(6, 6))
    result = ipresolve.run(require(m, row=x**2 + x == y))
    assert_keeps(m, result, x=2, y=6)
    assert_keeps(m, result, x=-3, y=6)


def test_a_pivot_is_found_inside_a_shared_sum():
    m, x, y, z = model(x=FREE, y=FREE, z=FREE)
    m.inner = pyo.Expression(expr=y + pyo.exp(x) + x)
    result = ipresolve.run(require(m, row=2 * m.inner + y == 5, other=m.inner * z <= 1))
    assert y in result.eliminated
    assert_keeps(m, result, x=0, y=1, z=0)


def test_bounds_move_through_a_line():
    m, x, y = model(x=(1, 5), y=FREE)
    result = ipresolve.run(require(m, row=x == 9 - 4 * y), tighten=False, keep=[y])
    assert result.model.y.bounds == (1, 2) and names(result.model) == []


def test_other_bounds_become_an_inequality():
    m, x, y = model(x=FREE, y=(4, 9))
    result = ipresolve.run(require(m, row=y == x**2))
    assert_keeps(m, result, x=-3, y=9)
    assert_rejects(m, result, x=1)
    assert_rejects(m, result, x=4)


def test_integers_are_eliminated_only_by_fixing():
    m, n, k, y = model(n=(0, 9), k=FREE, y=FREE)
    n.domain = k.domain = pyo.Integers
    result = ipresolve.run(require(m, half=n == y / 2, known=0.1 * k == 0.3), tighten=False)
    assert result.eliminated[k] == 3 and y in result.eliminated
    assert_rejects(m, result, n=1.5)


def test_keep_takes_variables_constraints_and_blocks():
    m = graded_rows()
    m.unit = pyo.Block()
    m.unit.v = pyo.Var([1, 2])
    m.unit.pin = pyo.Constraint([1, 2], rule=lambda unit, i: unit.v[i] == i)
    result = ipresolve.run(m, keep=[m.e, m.equal, m.unit])
    assert {"curve", "equal", "unit.pin[1]", "unit.pin[2]"} <= set(names(result.model))
    assert all(result.reduced_var(var) is not None for var in (m.e, *m.unit.v.values()))
    assert "one" in names(ipresolve.run(m, keep=m.one).model)


def test_cancellation_noise_is_no_coefficient():
    m, x, y = model(x=FREE, y=FREE)
    require(m, a=x == 0.1 * y, b=3 * x == 0.3 * y)
    assert_keeps(m, ipresolve.run(m), x=7, y=70)


@pytest.mark.parametrize("options", [{}, {"method": None}, {"tighten": False}])
def test_a_remainder_of_rounding_is_no_factor(options):
    m, a, b, rest, flow = model(a=FREE, b=FREE, rest=FREE, flow=FREE)
    require(m, fa=a == 0.1, fb=b == 0.2, total=a + b + rest == 0.3, idle=rest * flow == 0)
    assert_keeps(m, ipresolve.run(m, **options), a=0.1, b=0.2, rest=0, flow=5)


def test_a_tiny_coefficient_is_kept_but_is_no_pivot():
    m, x, y = model(x=(0, 1e13), y=(0, 1))
    result = ipresolve.run(require(m, row=1e-13 * x + y == 1))
    assert y in result.eliminated
    assert x not in ipresolve.run(m, keep=[y]).eliminated
    assert x in ipresolve.run(m, keep=[y], safeguards=False).eliminated
    assert_keeps(m, result, x=1e13, y=0)


@pytest.mark.parametrize("anchored", [False, True])
def test_a_chain_that_amplifies_errors_is_cut(anchored):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(200), bounds=(0, 1))
    m.step = pyo.Constraint(range(199), rule=lambda m, i: m.x[i + 1] == 3.9 * m.x[i] * (1 - m.x[i]))
    if anchored:
        m.x[0].fix(0.3)
    orbit = [0.3]
    while len(orbit) < 200:
        orbit.append(3.9 * (orbit[-1] - orbit[-1] ** 2))
    result = ipresolve.run(m)
    assert 2 < result.stats.after.variables < 40
    assert_keeps(m, result, 1e-7, **{f"x[{i}]": value for i, value in enumerate(orbit)})


def test_definitions_that_overflow_are_not_used():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(5))
    m.step = pyo.Constraint(range(4), rule=lambda m, i: m.x[i + 1] == 1e200 * m.x[i])
    m.objective = pyo.Objective(expr=1e200 * m.x[1] + m.x[4])
    result = ipresolve.run(m, keep=[m.x[0]], safeguards=False)
    assert_keeps(m, result, **{f"x[{i}]": 0 for i in range(5)})
    assert pyo.value(result.model.objective) == 0


@pytest.mark.parametrize(
    ("shape", "left"), [(shapes.linear_chain, 1), (shapes.shuffled_chain, 1), (shapes.cascade, 0)]
)
def test_long_chains_collapse(shape, left):
    assert ipresolve.run(shape(5000)).stats.after.variables == left


@pytest.mark.parametrize(
    ("start", "safeguards", "is_eliminated"), [(1, True, True), (5, True, False), (5, False, True)]
)
def test_a_start_is_not_moved_inside_a_nonlinear_inequality(start, safeguards, is_eliminated):
    m, x, y, z = model(x=FREE, y=FREE, z=FREE)
    x.value, y.value = start, 1
    result = ipresolve.run(
        require(m, link=x == y, disk=x**2 + z**2 <= 4), keep=y, safeguards=safeguards
    )
    assert (x in result.eliminated) == is_eliminated
