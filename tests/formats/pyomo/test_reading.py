"""Every kind of Pyomo model goes through, and means the same afterwards."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo import dae
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.gdp import Disjunction

import ipresolve
from tests.support import FREE, assert_keeps, assert_rejects, model, names, require

FUNCTIONS = "exp log log10 sqrt sin cos tan asin acos atan sinh cosh tanh asinh atanh floor ceil"
EXPRESSIONS = {
    **{name: lambda x, y, name=name: getattr(pyo, name)(x) for name in FUNCTIONS.split()},
    "acosh": lambda x, y: pyo.acosh(y),
    "abs": lambda x, y: abs(x - y),
    "quotient": lambda x, y: -x / y / 3,
    "powers": lambda x, y: x**y + 2**x + (-y) ** 3 + y**-0.5 + x**1 + y**0,
    "min": lambda x, y: MinExpression((y, 7, x, 2 * x)),
    "max": lambda x, y: MaxExpression((x,)) + MaxExpression((x, y, -math.inf)),
    "if": lambda x, y: pyo.Expr_if(x < y, x, y) + pyo.Expr_if(x == y, 1, 2),
    "ranged if": lambda x, y: pyo.Expr_if(pyo.inequality(0, x, 1), x * y, 5),
    "numpy": lambda x, y: x * np.float64(1.5) + y * np.int64(2),
}


@pytest.mark.parametrize("fixed", [False, True])
@pytest.mark.parametrize("kind", EXPRESSIONS)
def test_each_kind_of_expression_keeps_its_value(kind, fixed):
    m, x, y, z = model(x=(0.1, 0.9), y=(1, 3), z=FREE)
    x.value, y.value = 0.4, 2.5
    x.fixed = y.fixed = fixed
    expression = EXPRESSIONS[kind](x, y)
    require(m, row=z == expression)
    m.obj = pyo.Objective(expr=expression)
    wanted, result = pyo.value(expression), ipresolve.run(m)
    assert_keeps(m, result, x=0.4, y=2.5, z=wanted)
    assert pyo.value(result.model.obj) == pytest.approx(wanted)
    assert (result.status == "solved") == fixed


def test_parameters_and_units_in_rows_and_bounds():
    kelvin, watt = pyo.units.K, pyo.units.W
    m = pyo.ConcreteModel()
    m.top = pyo.Param(initialize=400, mutable=True, units=kelvin)
    m.t = pyo.Var(bounds=(280 * kelvin, m.top), units=kelvin)
    m.duty = pyo.Var(units=watt)
    require(m, heat=m.duty == 3 * watt / kelvin * (m.t - m.top / 2), cap=m.t <= m.top - 10 * kelvin)
    assert ipresolve.run(m).bounds(m.duty) == (240, 570)
    m.top = 300
    assert ipresolve.run(m).bounds(m.duty) == (390, 420)


def test_infinite_parameters_leave_a_side_open():
    m, x, y = model(x=(0, 1), y=FREE)
    m.big = pyo.Param(initialize=math.inf, mutable=True)
    require(m, side=x * y <= m.big, term=x <= y + m.big)
    for tighten in (True, False):
        assert_keeps(m, ipresolve.run(m, tighten), x=1, y=-1e9)


def test_domains_give_bounds():
    m = pyo.ConcreteModel()
    m.switch, m.share = pyo.Var(domain=pyo.Binary), pyo.Var(domain=pyo.UnitInterval)
    m.size = pyo.Var(domain=pyo.Set(initialize=[1, 2, 8]))
    require(m, row=m.size == 4 * m.switch + 4 * m.share)
    result = ipresolve.run(m)
    assert result.bounds(m.share) == (0, 1)
    assert result.reduced_var(m.switch).domain is pyo.Binary
    assert list(result.reduced_var(m.size).domain) == [1, 2, 8]


def test_external_functions_take_strings_and_pass_through():
    m, x, y, z = model(x=(0, 3), y=(-5, 5), z=FREE)
    m.f = pyo.ExternalFunction(lambda name, value: len(name) * value)
    require(m, call=y == m.f("abc", x), shift=z == y + 1, known=x >= m.f("a", 0.5))
    result = ipresolve.run(m)
    assert result.bounds(z) == (-4, 6)
    assert result.bounds(x) == (0.5, 3)
    assert_keeps(m, result, x=1, y=3, z=4)
    assert_rejects(m, result, x=2, y=6, z=7)


def test_an_external_function_that_cannot_be_called_is_left_to_the_solver():
    m, x = model(x=FREE)
    m.f = pyo.ExternalFunction(library="missing.so", function="cbrt")
    require(m, row=x**2 == m.f(8.0), constant=m.f(x) + x <= 3 + x)
    assert names(ipresolve.run(m).model) == ["row", "constant"]


def test_references_are_read_once():
    m, x, y = model(x=FREE, y=FREE)
    m.unit = pyo.Block([1, 2], rule=lambda b, i: require(b, row=x * y >= i + x**i) and None)
    m.rows, m.units, m.alias = (pyo.Reference(c) for c in (m.unit[:].row, m.unit[:], x))
    result = ipresolve.run(m)
    assert result.stats.before.rows == 2
    assert names(result.model) == ["unit[1].row", "unit[2].row"]
    assert result.reduced_var(m.alias[None]).name == "x"


def test_a_block_may_use_variables_outside_it():
    m, x, y = model(x=(0, 4), y=FREE)
    require(m, outer=x >= 3)
    m.unit = pyo.Block([1, 2])
    require(m.unit[1], inner=x * x <= y)
    for block in (m.unit[1], m.unit):
        result = ipresolve.run(block)
        assert result.bounds(y) == (0, math.inf)
        assert names(result.model) == ["unit[1].inner"]


def test_deactivated_parts_say_nothing_but_lend_their_variables():
    m, x = model(x=(-5, 5))
    m.off = pyo.Block()
    m.off.y = pyo.Var()
    require(m.off, never=x >= 9)
    require(m, idle=pyo.log(x) >= 0, link=m.off.y == 2 * x)
    m.unused = pyo.Objective(expr=x)
    for part in (m.off, m.idle, m.unused):
        part.deactivate()
    result = ipresolve.run(m)
    assert result.bounds(m.off.y) == (-10, 10)
    assert names(result.model, pyo.Objective) == []


def test_a_discretised_model_is_integrated():
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.x = pyo.Var(m.t)
    m.rate = dae.DerivativeVar(m.x)
    m.decay = pyo.Constraint(m.t, rule=lambda m, t: m.rate[t] == -m.x[t])
    pyo.TransformationFactory("dae.finite_difference").apply_to(m, nfe=50)
    m.x[0].fix(1)
    result = ipresolve.run(m)
    assert result.status == "solved"
    result.postsolve()
    assert m.x[1].value == pytest.approx(1.02**-50)


def test_a_transformed_disjunction_goes_through():
    m, x = model(x=(0, 10))
    m.either = Disjunction(expr=[[x <= 2], [x >= 8]])
    require(m, floor=x >= 3)
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    assert ipresolve.run(m).bounds(x) == (8, 10)


def test_empty_and_trivial_models():
    m = pyo.ConcreteModel()
    assert ipresolve.run(m).status == "solved"
    m.fine = pyo.Constraint(rule=lambda m: pyo.Constraint.Feasible)
    assert ipresolve.run(m).postsolve() == (0, None)
    try:
        m.never = pyo.Constraint(rule=lambda m: pyo.Constraint.Infeasible)
    except ValueError:
        pytest.skip("this Pyomo refuses such a constraint itself")
    assert ipresolve.run(m).explanation.constraints == [m.never]


@pytest.mark.parametrize("named", [True, False])
def test_sharing_is_never_unfolded(named, tmp_path):
    m, x, y = model(x=(0, 1), y=(0, 0.5))
    m.level = pyo.Expression(range(60))
    tower = x
    for level in m.level.values():
        tower = pyo.sin(tower) * pyo.cos(tower)
        if named:
            level.set_value(tower)
            tower = level
    require(m, row=y == x)
    m.top = pyo.Expression(expr=tower)
    m.obj = pyo.Objective(expr=m.top)
    ipresolve.run(m).model.write(str(tmp_path / "m.nl"))
    assert (tmp_path / "m.nl").stat().st_size < 10_000


def test_depth_needs_no_recursion():
    m, x, y = model(x=(-9, 9), y=FREE)
    nest = x
    for _ in range(20_000):
        nest = pyo.atan(nest)
    require(m, row=y == nest)
    result = ipresolve.run(m)
    assert 0 < result.bounds(y)[1] < 0.01
    result.reduced_var(x).value = 1
    assert result.postsolve().amount == 0
    assert 0 < y.value < 0.01


def test_deeply_nested_sums_are_collected():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3000), bounds=(0, 1))
    m.y = pyo.Var()
    total = 0
    for var in m.x.values():
        total = var - (-total)
    require(m, row=m.y == total)
    assert ipresolve.run(m).bounds(m.y) == (0, 3000)
