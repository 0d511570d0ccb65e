import pounce
import pyomo.environ as pyo
import pytest
from pyomo.common.errors import ApplicationError
from pyomo.opt import TerminationCondition

import ipresolve
from cases.models import control
from tests.studies.decomposition.checks import assert_as_whole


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


def test_the_user_is_told_if_pounce_does_not_take_the_blocks():
    options = {"hessian_approximation": "limited-memory"}
    results = ipresolve.solve(control.ponds(4, 8), decompose="schur", partition=4, options=options)
    assert pyo.check_optimal_termination(results) and results.decomposition.method is None
    assert "did not take its blocks" in results.solver.message


def test_options_reach_pounce():
    own = {"decompose": "schur", "partition": 4, "fallback": False}
    results = ipresolve.solve(control.ponds(4, 8), options={"max_iter": "2"}, overlap=1, **own)
    assert results.solver.termination_condition == TerminationCondition.maxIterations
    assert "overlap is not used" in results.solver.message
    with pytest.raises(ApplicationError, match="no_such_option"):
        ipresolve.solve(control.ponds(4, 8), options={"no_such_option": 1}, **own)


def test_an_old_pounce(monkeypatch):
    monkeypatch.delattr(pounce, "Problem")
    with pytest.raises(ImportError, match="pip install"):
        ipresolve.solve(control.ponds(2, 2), decompose="schur")
