import math
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pounce
import pyomo.environ as pyo
import pytest
from pyomo.common.errors import ApplicationError
from pyomo.opt import TerminationCondition

import ipresolve
from cases.models import control, gas_network
from ipresolve.runtime.budget import Budget
from ipresolve.studies.decomposition import schur
from ipresolve.studies.decomposition.schur import elimination_order
from tests.studies.decomposition.checks import assert_as_whole
from tests.support import violation

IN_FOUR = {"decompose": "schur", "partition": 4, "fallback": False}


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_scenarios(sense):
    m = control.ponds(4, 12)
    m.cost.set_value(int(sense) * m.cost.expr)
    m.cost.sense = sense
    results = assert_as_whole(m, "schur", partition=4)
    found = results.decomposition
    assert found.sizes == [144] * 4 and "4 blocks and a border of 2" in results.solver.message
    assert len(found.residuals) == found.iterations > 0


def test_a_chain_whose_links_are_nonlinear():
    m = control.furnace(30, 3)
    m.cost.expr += sum((m.heater[t, 1, 1] - m.heater[t - 1, 1, 1]) ** 2 for t in range(2, 31))
    m.ramp = pyo.Constraint(
        range(2, 31), rule=lambda m, t: m.heat[t, 2, 2] <= 1.02 * m.heat[t - 1, 2, 2] ** 2
    )
    assert_as_whole(m, "schur", partition=3, tolerance=1e-3)


def test_the_parts_come_first_with_their_pivots_in_pairs_and_the_border_last():
    labels = np.array([1, -1, 0, 0, 1, 0, 1, -1])  # five variables, and then three rows
    jacobian = np.array([5, 5, 5, 6, 6, 6, 7, 7]), np.array([1, 2, 3, 0, 4, 1, 0, 2])
    sizes, hessian = np.array([9.0, 1, 2, 3, 1, 9, 1, 1]), (np.arange(5), np.arange(5))
    order = elimination_order(labels, jacobian, sizes, hessian).tolist()
    assert labels[order].tolist() == [0, 0, 0, 1, 1, 1, -1, -1]
    assert [order[order.index(row) - 1] for row in (5, 6)] == [3, 0]


def test_an_order_that_does_not_fit_leads_to_a_whole_solve(monkeypatch):
    monkeypatch.setattr(schur, "_order", lambda *given: np.arange(5))
    results = ipresolve.solve(control.ponds(4, 8), **IN_FOUR)
    assert pyo.check_optimal_termination(results) and results.decomposition.method is None
    assert "could not factorise it in parts" in results.solver.message


def test_a_large_border_leads_to_a_whole_solve():
    m = control.furnace(8, 6)
    parts = ipresolve.graph(m, m.time).partition({t: t - 1 for t in m.time})
    results = ipresolve.solve(m, decompose="schur", partition=parts, fallback=False)
    assert pyo.check_optimal_termination(results) and results.decomposition.method is None
    assert "border of 252 is too large" in results.solver.message


def test_a_dense_hessian_leads_to_a_whole_solve():
    m = control.ponds(4, 10)
    m.cost.expr += (sum(m.level.values()) / 400 - 1) ** 2
    results = ipresolve.solve(m, **IN_FOUR)
    assert pyo.check_optimal_termination(results) and results.decomposition.method is None
    assert "too dense" in results.solver.message


def test_the_gas_network():
    m, whole = (gas_network.build(43, 3, 4) for _ in range(2))
    pyo.assert_optimal_termination(ipresolve.solve(whole, "pounce"))
    results = ipresolve.solve(m, **IN_FOUR)
    assert pyo.check_optimal_termination(results) and results.decomposition.method == "schur"
    assert pyo.value(m.cost) == pytest.approx(pyo.value(whole.cost))


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize(
    "keywords", [{"scale_model": True}, {"options": {"nlp_scaling_method": "user-scaling"}}]
)
def test_scaling_leaves_values_and_multipliers_as_they_are(sense, keywords):
    m = control.ponds(4, 6)
    m.cost.set_value(int(sense) * m.cost.expr)
    m.cost.sense = sense
    m.cap = pyo.Constraint(expr=m.level[1, 6, 6] * m.level[1, 5, 6] <= 1)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    for place, item in enumerate([m.cost, m.cap, *m.level.values(), *m.balance.values()]):
        m.scaling_factor[item] = (8, 3, 0.25)[place % 3]
    found = assert_as_whole(m, "schur", partition=4, **keywords).decomposition
    assert abs(m.dual[m.cap]) > 0.1
    assert found.iterations < 20  # as only a Hessian in the right scale allows


def test_without_an_objective():
    m = control.ponds(4, 8)
    m.cost.deactivate()
    m.mean = pyo.Constraint(expr=m.level[1, 1, 1] * m.level[2, 8, 8] == 1)
    results = ipresolve.solve(m, **IN_FOUR)
    assert results.decomposition.method == "schur" and violation(m) < 1e-7


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_a_compiled_function(tmp_path):
    source, library = Path(__file__).parents[2] / "api" / "cube.c", tmp_path / "cube.so"
    subprocess.run(["cc", "-shared", "-fPIC", source, "-o", library], check=True)
    m = control.ponds(4, 6)
    m.f = pyo.ExternalFunction(library=str(library), function="scaled")
    m.cost.expr += sum(m.f("twice", m.level[s, 1, 1]) for s in m.scenarios)
    assert_as_whole(m, "schur", partition=4)


def with_logarithm(logarithm):
    """Newton's first step from 9 leads to a negative number."""
    m = control.ponds(4, 6)
    m.x = pyo.Var(initialize=9)
    m.f = pyo.ExternalFunction(logarithm)
    m.cost.expr += m.x - m.f(m.x)
    return m


def test_it_steps_back_from_where_a_function_is_undefined():
    tried = []
    m = with_logarithm(lambda x: tried.append(x) or math.log(x))
    results = ipresolve.solve(m, **IN_FOUR)
    assert pyo.check_optimal_termination(results) and results.decomposition.method == "schur"
    assert min(tried) < 0 and m.x.value == pytest.approx(1, abs=1e-5)


def test_an_interruption_in_a_callback_is_not_taken_for_an_undefined_point():
    def logarithm(x):
        if x < 0:
            raise KeyboardInterrupt
        return math.log(x)

    with pytest.raises(KeyboardInterrupt):
        ipresolve.solve(with_logarithm(logarithm), **IN_FOUR)


def test_the_time_limit_reaches_pounce(monkeypatch):
    monkeypatch.setattr("ipresolve.backends.pounce.time_left", lambda: Budget(deadline=0))
    results = ipresolve.solve(control.ponds(4, 20), **IN_FOUR)
    assert results.solver.termination_condition == TerminationCondition.maxTimeLimit


def test_options_reach_pounce():
    results = ipresolve.solve(control.ponds(4, 8), options={"max_iter": "2"}, overlap=1, **IN_FOUR)
    assert results.solver.termination_condition == TerminationCondition.maxIterations
    assert "overlap is not used" in results.solver.message
    with pytest.raises(ApplicationError, match="no_such_option"):
        ipresolve.solve(control.ponds(4, 8), options={"no_such_option": 1}, **IN_FOUR)


def test_an_old_pounce(monkeypatch):
    monkeypatch.delattr(pounce, "Problem")
    with pytest.raises(ImportError, match="pip install"):
        ipresolve.solve(control.ponds(2, 2), decompose="schur")


def test_bounds_alone():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(40), bounds=(0, 20))
    steps = ((m.x[i] - m.x[i - 1]) ** 2 + (m.x[i] - i) ** 2 for i in range(1, 40))
    m.cost = pyo.Objective(expr=sum(steps) + m.x[0] ** 2)
    assert_as_whole(m, "schur", partition=2)


def test_dense_linear_blocks_with_no_border():
    m, random = pyo.ConcreteModel(), np.random.default_rng(0)
    m.x = pyo.Var(range(2), range(300), bounds=(0, 1))
    m.rows = pyo.ConstraintList()
    for part in range(2):
        for weights in random.uniform(0, 1, (3, 300)).tolist():
            m.rows.add(sum(weight * m.x[part, i] for i, weight in enumerate(weights)) == 50)
    m.cost = pyo.Objective(expr=sum(random.uniform(1, 2) * x for x in m.x.values()))
    results = assert_as_whole(m, "schur", partition=2, options={"tol": 1e-10})
    assert "2 blocks and a border of 0" in results.solver.message
