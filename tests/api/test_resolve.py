"""A solver object that gets a model again."""

import copy
import gc
import pickle
import re
import tracemalloc
import weakref

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pytest import approx

import ipresolve

pytestmark = pytest.mark.usefixtures("ipopt")
TIGHT = {"tol": 1e-10}


def tank(steps=8):
    """Its optimum is unique for all the edits below, so that any two solves must agree."""
    m = pyo.ConcreteModel()
    m.t = pyo.Set(initialize=range(steps))
    m.later = pyo.Set(initialize=range(1, steps))
    m.inflow, m.most, m.weight = (pyo.Param(initialize=x, mutable=True) for x in (1, 4, 1))
    m.x = pyo.Var(m.t, bounds=(-5, m.most), initialize=0.5)
    m.u = pyo.Var(m.t, bounds=(-3, 3), initialize=0)
    m.x[0].fix()
    m.leak = pyo.Expression(expr=0.8 * m.x[1])
    m.unit = pyo.Block()
    m.unit.shown = pyo.Var(initialize=0)
    m.unit.gauge = pyo.Constraint(expr=m.unit.shown == m.leak + m.inflow)
    m.law = pyo.Constraint(
        m.later,
        rule=lambda m, t: m.x[t] + 0.01 * m.x[t] ** 3 == 0.8 * m.x[t - 1] + m.u[t] + m.inflow / t,
    )
    m.limit = pyo.Constraint(expr=m.x[2] + m.x[3] <= m.most)
    errors = sum((m.x[t] - 1) ** 2 + m.weight * m.u[t] ** 2 for t in m.t)
    m.cost = pyo.Objective(expr=errors + m.unit.shown**2)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def values(m):
    return [variable.value for variable in m.component_data_objects(pyo.Var)]


def toggle(component):
    component.deactivate() if component.active else component.activate()


def add_or_delete(m, number):
    if m.component("extra") is None:
        m.extra = pyo.Constraint(expr=m.x[4] + m.u[5] <= number)
    else:
        m.dual.clear()
        m.del_component(m.extra)


def turn_around(m, _):
    m.cost.set_value(-m.cost.expr)
    m.cost.set_sense(-m.cost.sense)


def drop_a_member(m, _):
    if 6 in m.law:
        m.dual.clear()
        del m.law[6]
    else:
        m.law[6] = m.x[6] == m.u[6]


# Each takes a number between 0 and 1.
EDITS = {
    "parameter": lambda m, number: m.inflow.set_value(number),
    "parameter to zero": lambda m, _: m.inflow.set_value(0),
    "parameter in a bound and a side": lambda m, number: m.most.set_value(0.6 + number),
    "weight": lambda m, number: m.weight.set_value(0.5 + number),
    "bound": lambda m, number: m.x[4].setub(number),
    "bounds that meet": lambda m, number: setattr(m.u[2], "bounds", (number, number)),
    "no bound": lambda m, _: m.x[4].setub(None),
    "domain": lambda m, _: setattr(m.u[1], "domain", pyo.NonNegativeReals),
    "fix": lambda m, number: m.u[7].fix(-number),
    "free": lambda m, _: m.x[0].unfix(),
    "fixed value": lambda m, number: m.x[0].fix(number / 2),
    "start": lambda m, number: m.x[5].set_value(-number),
    "no start": lambda m, _: m.x[5].set_value(None),
    "row": lambda m, _: toggle(m.law[4]),
    "rows": lambda m, _: toggle(m.law),
    "block": lambda m, _: toggle(m.unit),
    "rewrite": lambda m, number: m.law[3].set_value(m.x[3] == number * m.x[2] + m.u[3]),
    "side": lambda m, number: m.limit.set_value((None, m.limit.body, 1 + number)),
    "named expression": lambda m, number: m.leak.set_value(number * m.x[2]),
    "objective": lambda m, number: m.cost.set_value(m.cost.expr + number * m.x[2]),
    "sense": turn_around,
    "component": add_or_delete,
    "member": drop_a_member,
}


def agrees_with_a_fresh_solve(m, solver):
    fresh = m.clone()
    plain = pyo.SolverFactory("ipopt").solve(fresh, options=TIGHT)
    results = solver.solve(m, options=TIGHT)
    assert results.solver.termination_condition == plain.solver.termination_condition
    if not pyo.check_optimal_termination(plain):  # Some edits together leave no solution.
        return results
    assert values(m) == approx(values(fresh), abs=1e-4)
    if m.unit.active:
        assert m.dual[m.unit.gauge] == approx(fresh.dual[fresh.unit.gauge], abs=1e-4)
    return results


def known(m, name="ipresolve", **keywords):
    solver = pyo.SolverFactory(name)
    for _ in range(3):
        solver.solve(m, **keywords)
    return solver


@pytest.mark.parametrize("edit", EDITS)
def test_no_edit_is_missed(edit):
    solver = known(m := tank())
    before = values(m)
    EDITS[edit](m, 0.3)
    agrees_with_a_fresh_solve(m, solver)
    assert (values(m) == approx(before, abs=1e-6)) == (
        edit in ("no bound", "start", "no start", "sense")
    )


@settings(max_examples=15)
@example([("parameter in a bound and a side", 1), ("domain", 1), ("parameter", 1)])
@given(
    st.lists(st.tuples(st.sampled_from(list(EDITS)), st.integers(1, 99)), min_size=4, max_size=8)
)
def test_random_edits(edits):
    solver = known(m := tank())
    for edit, percent in edits:
        EDITS[edit](m, percent / 100)
        agrees_with_a_fresh_solve(m, solver)


def test_an_array_that_changes_in_place():
    m, target = pyo.ConcreteModel(), np.array([2.0])
    m.x = pyo.Var(initialize=1)
    m.cost = pyo.Objective(expr=pyo.expr.SumExpression([m.x, target]) ** 2)
    solver = known(m)
    target[0] = 3
    solver.solve(m)
    assert m.x.value == approx(-3)


@pytest.mark.parametrize("name", ["ipresolve", "ipresolve_v2"])
def test_new_numbers_need_no_solver(name, monkeypatch):
    if name not in pyo.SolverFactory:
        pytest.skip("needs a recent Pyomo")
    solver, fresh = known(m := tank(), name), tank()
    for twin in (m, fresh):
        twin.inflow, twin.x[4].ub = 1.2, 0.5
    pyo.SolverFactory("ipopt").solve(fresh, options=TIGHT)
    monkeypatch.setattr("subprocess.Popen", None)
    assert pyo.check_optimal_termination(solver.solve(m))
    assert values(m) == approx(values(fresh), abs=1e-6)


def test_presolve_is_there_for_the_asking():
    solver = known(m := tank())
    m.most = 3
    results = solver.solve(m)
    assert "Newton step" in results.solver.message
    assert results.presolve.status == "reduced" and results.presolve.bounds(m.x[3])[1] <= 3


def test_what_presolve_concluded_is_not_kept():
    m = pyo.ConcreteModel()
    m.p = pyo.Param(initialize=0, mutable=True)
    m.x, m.y = pyo.Var(bounds=(0, 1), initialize=0.5), pyo.Var(bounds=(0, 1), initialize=0.5)
    m.forcing = pyo.Constraint(expr=m.x + m.y <= m.p)
    m.cost = pyo.Objective(expr=(m.x - 1) ** 2 + (m.y - 1) ** 2)
    solver = known(m)
    m.p = -1
    assert solver.solve(m).presolve.status == "infeasible"
    m.p = 1
    solver.solve(m)
    assert values(m) == approx([0.5, 0.5], abs=1e-6)


def test_a_missing_number_is_named_and_nothing_is_lost():
    solver = known(m := tank())
    m.x[0].set_value(None)
    with pytest.raises(ipresolve.ModelError, match=r"x\[0\] is fixed at None"):
        solver.solve(m)
    m.x[0].set_value(0.1)
    agrees_with_a_fresh_solve(m, solver)


def test_a_minimum_that_turns_into_a_maximum_is_left():
    m = pyo.ConcreteModel()
    m.p, m.x = pyo.Param(initialize=1, mutable=True), pyo.Var(bounds=(-2, 3), initialize=0)
    m.cost = pyo.Objective(expr=m.p * m.x**2 + m.x**4)
    solver = known(m)
    m.p = -2
    solver.solve(m)
    assert abs(m.x.value) == approx(1, abs=1e-6)


def test_ipopt_runs_warm_where_newton_fails():
    solver = known(m := tank(60))
    m.most = 0.9
    results = solver.solve(m, tee=True, newton=False, options=TIGHT)
    assert "Ipopt" in results.solver.message and results.solver.fallback is None
    fresh = m.clone()
    pyo.SolverFactory("ipopt").solve(fresh, options=TIGHT)
    assert values(m) == approx(values(fresh), abs=1e-5)


def test_a_warm_run_gets_the_last_multipliers(tmp_path):
    def first_dual_residual(solver, m):
        solver.solve(m, logfile=tmp_path / "log")
        return float(re.search(r"^ +0 +\S+ +\S+ +(\S+)", (tmp_path / "log").read_text(), re.M)[1])

    m = tank()
    m.most = 0.9
    warm = first_dual_residual(known(m), m)
    assert warm < 0.01 * first_dual_residual(pyo.SolverFactory("ipopt"), m)


def test_an_option_that_ipopt_refuses_is_still_refused():
    solver = known(m := tank())
    with pytest.raises(Exception, match="no_such_option"):
        solver.solve(m, options={"no_such_option": 1})


def test_options_that_ipopt_has_accepted_need_it_no_more():
    solver = known(m := tank(), options={"mu_strategy": "adaptive"})
    assert "Newton" in solver.solve(m, options={"mu_strategy": "adaptive"}).solver.message


def test_neither_keeps_the_other_alive():
    solver = known(m := tank())
    model = weakref.ref(m)
    del m
    gc.collect()
    assert model() is None
    solver = known(m := tank())
    (shelf,) = (value for name, value in vars(m).items() if "ipresolve" in name)
    del solver
    gc.collect()
    assert len(shelf) == 0


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))])
def test_copies_begin_afresh(duplicate):
    m = pyo.ConcreteModel()
    m.p, m.x = pyo.Param(initialize=1, mutable=True), pyo.Var(initialize=0)
    m.cost = pyo.Objective(expr=pyo.cosh(m.x - m.p))
    solver = known(m)
    assert b"ipresolve." not in pickle.dumps(m)
    twin = duplicate(m)
    twin.p = 1.5
    for each in (solver, solver, duplicate(solver)):
        each.solve(twin)
    assert (twin.x.value, m.x.value) == approx((1.5, 1))


def test_memory_stays_flat():
    solver, used = known(m := tank()), []
    tracemalloc.start()
    for step in range(90):
        m.inflow = 1 + step / 1000
        solver.solve(m)
        if step in (29, 89):
            gc.collect()
            used.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert used[1] - used[0] < 60 * 1000  # Python's caches fill slowly. One problem takes 5 kB.
