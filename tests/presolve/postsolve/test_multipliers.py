"""Recovered multipliers are checked with Pyomo's own derivatives."""

import random

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyomo.core.expr.calculus.derivatives import differentiate

import ipresolve
from ipresolve.formats.pyomo.reader import read_model
from ipresolve.nlp.derivatives import jacobian
from ipresolve.nlp.values import evaluate
from ipresolve.problem.prepare import prepare
from tests.presolve.test_soundness import OPTIONS, SEEDS
from tests.random_models import RandomModel
from tests.support import FREE, model, require


def importing(m, names=("dual", "ipopt_zL_out", "ipopt_zU_out")):
    for name in names:
        m.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    return m


def assert_optimal(m, tolerance=1e-5):
    variables = [v for v in m.component_data_objects(pyo.Var) if v in m.ipopt_zL_out]
    rows, sign = list(m.component_data_objects(pyo.Constraint)), m.objective.sense
    lagrangian = m.objective.expr - sum(m.dual[row] * row.body for row in rows)
    bounds = [m.ipopt_zL_out[v] + m.ipopt_zU_out[v] for v in variables]
    assert differentiate(lagrangian, wrt_list=variables) == pytest.approx(bounds, abs=tolerance)
    assert all(sign * m.ipopt_zL_out[v] >= 0 >= sign * m.ipopt_zU_out[v] for v in variables)
    for item, multiplier in [*m.dual.items(), *zip(variables, bounds, strict=True)]:
        side = item.lb if sign * multiplier > 0 else item.ub
        assert abs(multiplier) * (1 if side is None else abs(item() - side)) <= tolerance, item.name


def convex(seed):
    """Linear rows around a point, with duplicates, singletons and rows that force variables."""
    rng, m = random.Random(seed), pyo.ConcreteModel()
    m.x, m.rows = pyo.Var(range(6), initialize=0), pyo.ConstraintList()

    def around(value):
        below, above = (rng.choice([None, None, 0, 0.5, 2]) for _ in range(2))
        return None if below is None else value - below, None if above is None else value + above

    for x in m.x.values():
        x.value = rng.randint(-2, 2)
        x.bounds = around(x.value)
    for _ in range(rng.randint(1, 7)):
        variables = rng.sample(list(m.x.values()), rng.choice([1, 2, 2, 3]))
        body = sum(rng.choice([1, -1, 2, -0.5]) * x for x in variables)
        multiple = rng.choice([2, -3])
        for factor in [1, multiple] if rng.random() < 0.3 else [1]:
            lower, upper = around(pyo.value(factor * body))
            if rng.random() < 0.35:
                m.rows.add(factor * body == pyo.value(factor * body))
            elif (lower, upper) != (None, None):
                m.rows.add((lower, factor * body, upper))
    sense = rng.choice([pyo.minimize, pyo.maximize])
    distance = sum((x - rng.uniform(-5, 5)) ** 2 for x in m.x.values())
    m.objective = pyo.Objective(expr=int(sense) * distance, sense=sense)
    return importing(m)


@pytest.mark.filterwarnings("error")
@given(SEEDS, OPTIONS)
def test_multipliers_meet_the_originals_conditions(solver, seed, options):
    results = ipresolve.solve(m := convex(seed), options={"tol": 1e-10}, **options)
    if pyo.check_optimal_termination(results):
        assert_optimal(m)


def test_nearly_all_of_those_models_solve(solver):
    assert sum(pyo.check_optimal_termination(ipresolve.solve(convex(s))) for s in range(20)) >= 19


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("policy", ["needed", "loose", "exact"])
def test_they_equal_a_direct_solves(solver, sense, policy):
    def build():
        m, x, y, z, w = model(x=(0.1, None), y=(0, 1), z=FREE, w=(None, 5))
        v = m.v = pyo.Var()
        m.objective = pyo.Objective(expr=int(sense) * -(pyo.log(x) + z + w), sense=sense)
        return importing(require(m, disk=x**2 <= 4, total=z == x + y, curve=w == pyo.exp(v)))

    direct, m = build(), build()
    pyo.SolverFactory(solver).solve(direct)
    result = ipresolve.run(m, derived_bounds=policy)
    pyo.SolverFactory(solver).solve(result.model)
    result.postsolve()
    assert_optimal(m)
    for name in ("dual", "ipopt_zL_out", "ipopt_zU_out"):
        for item, value in m.component(name).items():
            wanted = direct.component(name).get(direct.find_component(item.name), 0)
            assert value == pytest.approx(wanted, abs=1e-5), (name, item.name)


def test_bound_multipliers_need_no_dual_suffix(solver):
    m, x, y = model(x=FREE, y=(None, 4))
    m.objective = pyo.Objective(expr=-3 * x)
    result = ipresolve.run(importing(require(m, link=y == x**3 + 3), ["ipopt_zU_out"]))
    pyo.SolverFactory(solver).solve(result.model)
    result.postsolve()
    assert m.ipopt_zU_out[y] == pytest.approx(-1)


@pytest.mark.parametrize("row", [lambda x, y: x**2 + y**2 <= 0, lambda x, y: y == pyo.sqrt(-x * x)])
def test_a_point_without_multipliers_draws_a_warning(row):
    m, x, y = model(x=FREE, y=FREE)
    m.objective = pyo.Objective(expr=x + y)
    result = ipresolve.run(importing(require(m, tight=row(x, y))))
    with pytest.warns(UserWarning, match="may have no multipliers"):
        result.postsolve()
    assert result.multiplier_error > 0.1


def test_old_multipliers_go_if_the_solver_gave_none():
    m, x, y = model(x=(0, 1), y=(0, 1))
    m.objective, x.value, y.value = pyo.Objective(expr=x + y), 1, 1
    importing(require(m, floor=x * y >= 0.25)).dual[m.floor] = 7
    with pytest.warns(UserWarning, match="gave no multipliers"):
        ipresolve.run(m).postsolve()
    assert len(m.dual) == 0


@given(st.integers(0, 2**32))
def test_the_jacobian_matches_difference_quotients_where_smooth(seed):
    built = RandomModel(random.Random(seed))
    for variable, value in built.point:
        variable.set_value(value, skip_validation=True)
    problem = prepare(read_model(built.model, None)[0])
    point, roots = problem.variables["start"], problem.rows["node"]
    values = evaluate(problem.graph, [], point)
    derivatives = jacobian(problem, roots, values).toarray()
    for column, step in enumerate(1e-7 * np.identity(len(point))):
        below, above = (
            (evaluate(problem.graph, [], point + sign * step) - values)[roots] / (sign * 1e-7)
            for sign in (-1, 1)
        )
        is_smooth = abs(below - above) < 1e-4
        assert derivatives[is_smooth, column] == pytest.approx(above[is_smooth], rel=1e-3, abs=1e-3)
