"""Models as people write them."""

import math

import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest

import ipresolve
from tests.solving.fakes import refusing_the_reduced
from tests.support import FREE, model, require

NUMBERS = [np.float32(2.5), np.longdouble(2.5), np.array(2.5), np.array([2.5]), np.array([[2.5]])]


@pytest.mark.parametrize("number", NUMBERS, ids=repr)
@pytest.mark.parametrize("role", ["coefficient", "side", "fixed", "scale"])
def test_numpy_numbers(role, number):
    m, x, y, z = model(x=(0, 1), y=FREE, z=FREE)
    m.p = pyo.Param(mutable=True, initialize=1.0, within=pyo.Any)
    require(m, row={"coefficient": y == m.p * x, "side": y <= m.p}.get(role, y == z * x))
    m.p.set_value(number)
    z.set_value(2.5 if role == "scale" else number, skip_validation=True)
    z.fix()
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[x] = number
    assert ipresolve.run(m).bounds(y)[1] == 2.5
    m.obj = pyo.Objective(expr=-y)
    assert pyo.check_optimal_termination(ipresolve.solve(m)) and y.value == pytest.approx(2.5)


@pytest.mark.parametrize("value", [math.nan, None, "n/a"])
@pytest.mark.parametrize("switch", ["parameter", "fixed variable"])
def test_missing_data_matter_only_in_a_branch_that_is_on(value, switch):
    m, x, y = model(x=(0, 2), y=FREE)
    m.reading = pyo.Param(mutable=True, within=pyo.Any)
    if value is not None:
        m.reading = value
    m.on = pyo.Param(mutable=True, initialize=0) if switch == "parameter" else pyo.Var(initialize=0)
    getattr(m.on, "fix", bool)()
    require(m, row=y == x * pyo.Expr_if(m.on >= 0.5, m.reading * x, 3))
    assert ipresolve.run(m).bounds(y) == (0, 6)
    assert "row" in str(ipresolve.run(require(m, far=y >= 7)).explanation)
    m.on.set_value(1)
    with pytest.raises(ipresolve.ModelError, match="row uses parameter reading"):
        ipresolve.run(m)


def kernel_model():
    m = pmo.block()
    m.unit = pmo.block()
    m.x = pmo.variable_list(pmo.variable(lb=0, ub=9, value=1) for _ in range(3))
    m.unit.y, m.price = pmo.variable(), pmo.parameter(9)
    m.square = pmo.expression(m.x[0] ** 2)
    m.unit.curve = pmo.constraint(m.unit.y == m.square)
    m.cap = pmo.linear_constraint([m.x[0], m.x[1]], [1, 1], ub=3)
    m.tie = pmo.matrix_constraint(np.array([[0, 2, -1.0]]), rhs=0, x=m.x)
    m.obj = pmo.objective(m.unit.y - m.price * m.x[0] + (m.x[1] - 3.5) ** 2)
    m.dual = pmo.suffix(direction=pmo.suffix.IMPORT)
    m.scaling_factor = pmo.suffix(direction=pmo.suffix.EXPORT)
    m.scaling_factor[m.x[0]] = 2
    return m


@pytest.mark.parametrize("route", ["solve", "later", "run", "net"])
def test_a_kernel_block(solver, route, tmp_path):
    m = kernel_model()
    if route == "run":
        result = ipresolve.run(m, keep=[m.x[1]])
        assert m.unit.y in result.eliminated and result.bounds(m.unit.y) == (0, 9)
        pyo.SolverFactory(solver).solve(result.model)
        result.postsolve()
    elif route == "later":
        m.load_solution(ipresolve.solve(m, load_solutions=False).solution(0))
    else:
        inner = refusing_the_reduced(tmp_path, solver) if route == "net" else solver
        ipresolve.solve(m, inner, symbolic_solver_labels=True)
    assert [v.value for v in (*m.x, m.unit.y)] == pytest.approx([2, 1, 2, 4], abs=1e-6)
    assert (m.dual[m.unit.curve], m.dual[m.cap]) == pytest.approx((1, -5), abs=1e-6)


def test_a_kernel_block_is_explained_in_its_own_names():
    m = kernel_model()
    m.far = pmo.constraint(m.unit.y >= 50)
    why = ipresolve.run(m).explanation
    assert m.far in why.constraints and "unit.curve" in str(why)


def test_a_kernel_blocks_sets_and_integers_come_through():
    m = kernel_model()
    m.either, m.x[2].domain_type = pmo.sos1([m.x[0], m.x[1]]), pmo.IntegerSet
    result = ipresolve.run(m)
    assert result.reduced_var(m.x[2]).is_integer()
    assert len(list(result.model.component_data_objects(pyo.SOSConstraint))) == 1


@pytest.mark.parametrize(
    "term",
    [
        lambda m: m.x / m.endless,
        lambda m: m.x * pyo.Expr_if(m.off >= 1, m.blank, 0),
        lambda m: m.x * pyo.Expr_if(m.x >= 20, m.reading, 0),
        lambda m: m.x / m.huge,
    ],
)
def test_odd_fixed_values_that_do_no_harm(ipopt, term):
    m, x, y, endless, blank, huge = model(x=(0, 9), y=FREE, endless=FREE, blank=FREE, huge=FREE)
    endless.fix(math.inf), blank.fix(), huge.fix(10**17 + 1)
    m.off = pyo.Param(mutable=True, initialize=0)
    m.reading = pyo.Param(mutable=True, initialize=math.nan, within=pyo.Any)
    m.obj = pyo.Objective(expr=(x - 2) ** 2 + (y - 1) ** 2 + term(m))
    results = ipresolve.solve(require(m, cap=x * y <= endless), fallback=False)
    assert pyo.check_optimal_termination(results) and x.value == pytest.approx(2)
