import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.opt import TerminationCondition

import ipresolve
from ipresolve.command.main import main
from ipresolve.problem.incidence import TooDense
from ipresolve.solving.initialization import blocks, driver
from tests.api.test_initialize import circle, without_a_root
from tests.solving.fakes import fake_solver
from tests.support import FREE, model, require, violation

ROOT = -1.7692923542


def trap():
    """From its start a solver walks into a local minimum of the residual."""
    m, x = model(x=FREE)
    x.value = 1
    return require(m, cubic=x**3 - 2 * x + 2 == 0)


def trap_among_solved():
    """Most of its equations hold, so it is no cold start."""
    m = trap()
    m.y = pyo.Var(range(9), initialize=1)
    m.solved = pyo.Constraint(range(9), rule=lambda m, i: m.y[i] ** 3 + m.y[i] == 2)
    return m


def test_the_solver_starts_from_the_initialised_point(solver):
    results = ipresolve.solve(m := trap(), initialize=True, fallback=False, tighten=False)
    assert pyo.check_optimal_termination(results) and m.x.value == pytest.approx(ROOT)
    assert "first initialised the model" in results.solver.message


def test_the_solver_is_told_to_stay_only_if_the_objective_has_no_choice(tmp_path):
    m, log = trap(), tmp_path / "log"
    echoing = fake_solver(tmp_path, f"print(sys.argv); answer({ROOT})").rename(tmp_path / "ipopt")
    keywords = {"initialize": True, "newton": False, "tighten": False, "logfile": log}
    ipresolve.solve(m, echoing, **keywords)
    assert "bound_push=1e-14" in log.read_text()
    m.u = pyo.Var(initialize=5)
    m.goal = pyo.Objective(expr=m.u**2)
    ipresolve.solve(m, echoing, **keywords)
    assert "bound_push=1e-14" not in log.read_text().splitlines()[0]


def test_what_was_held_is_free_for_the_solver(solver):
    m = trap()
    m.u, m.y = pyo.Var(initialize=5), pyo.Var()
    m.goal = pyo.Objective(expr=(m.u - 2) ** 2)
    require(m, curve=m.y**3 + m.y == m.u)
    assert pyo.check_optimal_termination(ipresolve.solve(m, initialize=True))
    assert (m.x.value, m.u.value, m.y.value) == pytest.approx((ROOT, 2, 1))


def test_the_model_is_left_alone_until_the_solution_is_loaded(solver):
    results = ipresolve.solve(m := circle(), initialize=True, load_solutions=False)
    assert m.x.value is None
    m.solutions.load_from(results)
    assert violation(m) < 1e-7


@pytest.mark.parametrize("may_move", [False, True])
def test_after_a_poor_held_value_the_solver_still_runs(solver, may_move, monkeypatch):
    if not may_move:
        monkeypatch.setattr(driver, "with_all_free", lambda *_: None)
    m, u, x = model(u=FREE, x=FREE)
    m.goal = pyo.Objective(expr=(u - 2) ** 2 + (x - 1) ** 2)
    require(m, curve=x**4 + x**2 + x == 1 + u**3 / 4)
    u.value = -9
    results = ipresolve.solve(m, initialize=True)
    assert pyo.check_optimal_termination(results)
    assert ("The initialisation failed" in results.solver.message) != may_move


def test_if_that_fails_too_the_message_has_the_report(tmp_path):
    refusing = fake_solver(tmp_path, "answer(1, 200)")
    results = ipresolve.solve(without_a_root(), refusing, initialize=True)
    assert "Its equations: " in results.solver.message


def test_it_is_the_last_resort(ipopt):
    results = ipresolve.solve(m := trap_among_solved(), tighten=False)
    assert pyo.check_optimal_termination(results) and m.x.value == pytest.approx(ROOT)
    assert results.solver.fallback == "an initialised start"
    assert "after the reduced model and the original model failed" in results.solver.message


@pytest.mark.parametrize(
    "keywords", [{"initialize": False}, {"fallback": False}, {"options": {"max_iter": 10}}]
)
def test_the_last_resort_can_be_ruled_out(ipopt, keywords):
    results = ipresolve.solve(trap_among_solved(), tighten=False, **keywords)
    assert not pyo.check_optimal_termination(results)


@pytest.mark.parametrize("fault", ["answer(7, 200)", "sys.exit(9)"])
def test_a_last_resort_that_fails_leaves_the_plain_outcome(tmp_path, fault):
    failing = fake_solver(tmp_path, f"answer(3, 200) if 'original' in stub else {fault}")
    m = trap()
    m.u = pyo.Var(initialize=1)
    m.cost = pyo.Objective(expr=(m.u - m.x) ** 2)  # or the initialised point would be the answer
    results = ipresolve.solve(m, failing)
    assert "initialisation" in [attempt.name for attempt in results.attempts]
    assert results.solver.termination_condition == TerminationCondition.infeasible
    assert m.x.value == 3


def test_a_model_too_dense_to_order_is_an_error_only_on_request(tmp_path, monkeypatch):
    def refuse(*arguments):
        raise TooDense

    monkeypatch.setattr(blocks, "system_of", refuse)
    refusing = fake_solver(tmp_path, "answer(3, 200)")
    results = ipresolve.solve(trap(), refusing)
    assert results.solver.termination_condition == TerminationCondition.infeasible
    with pytest.raises(ipresolve.ModelError, match="share too many variables"):
        ipresolve.solve(trap(), refusing, initialize=True)


def test_the_plugins_and_the_command_take_it(solver, tmp_path):
    for factory in (pyo.SolverFactory, SolverFactory):
        factory("ipresolve").solve(m := trap(), initialize=True, fallback=False, tighten=False)
        assert m.x.value == pytest.approx(ROOT)
    trap().write(str(tmp_path / "m.nl"))
    assert main([str(tmp_path / "m"), "-AMPL", "initialize=1", "fallback=0", "tighten=0"]) == 0
    assert "first initialised" in (text := (tmp_path / "m.sol").read_text()) and "objno 0 0" in text
