import pyomo.environ as pyo
import pytest
from pyomo.opt import TerminationCondition

import ipresolve
from ipresolve.command.main import main
from tests.api.test_solve import assert_solved, example, values
from tests.solving.fakes import fake_solver, refusing_the_reduced
from tests.support import FREE, model, require

pytestmark = pytest.mark.filterwarnings("ignore:.*no multipliers")


@pytest.mark.parametrize("scale_model", [False, True])
@pytest.mark.parametrize("linear_presolve", [False, True])
def test_the_original_is_solved_with_its_multipliers(
    tmp_path, solver, scale_model, linear_presolve
):
    m = example()
    m.w = pyo.Var()
    m.copy = pyo.Constraint(expr=m.w == 2 * m.z)
    m.goal.expr += m.w - 2 * m.z
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor.update([(m.x, 4), (m.cap, 10), (m.goal, 3)])
    writer = {"scale_model": scale_model, "linear_presolve": linear_presolve}
    results = ipresolve.solve(m, refusing_the_reduced(tmp_path, solver), writer_config=writer)
    assert_solved(m, results)
    assert (m.w.value, m.dual[m.copy]) == pytest.approx((2, 1), abs=1e-6)
    assert results.solver.fallback == "the original model" and m.y in results.presolve.eliminated
    m.x.value = None
    results.presolve.postsolve()
    assert_solved(m, results)
    assert "The fallback to the original model worked" in results.solver.message


def test_the_solver_gets_the_very_file_that_pyomo_writes(tmp_path):
    m = example()
    m.write(str(tmp_path / "plain.nl"))
    solver = fake_solver(tmp_path, "answer(1, 0 if 'original' in stub else 200)")
    ipresolve.solve(m, solver, working_dir=tmp_path / "work")
    assert (
        next(tmp_path.glob("work/*/original.nl")).read_text() == (tmp_path / "plain.nl").read_text()
    )


def test_it_can_be_turned_off(tmp_path, solver):
    results = ipresolve.solve(
        m := example(), refusing_the_reduced(tmp_path, solver), fallback=False
    )
    assert results.solver.termination_condition == TerminationCondition.infeasible
    assert "fallback" not in results.solver.message and m.x.value == 1


def test_it_is_not_needed_after_a_success_or_a_proof(solver):
    assert ipresolve.solve(example()).solver.fallback is None
    m = require(m := example(), far=m.y >= 100)
    assert "fallback" not in ipresolve.solve(m).solver.message


def test_it_catches_a_rejected_point_and_a_crash(tmp_path):
    for fault in ("answer(5)", "sys.exit(9)"):
        solver = fake_solver(tmp_path, f"answer(1) if 'original' in stub else {fault}")
        assert pyo.check_optimal_termination(ipresolve.solve(m := example(), solver))
        assert values(m) == pytest.approx([2, 4, 1])


def test_it_has_its_share_of_the_time(tmp_path):
    solver = fake_solver(tmp_path, "answer(1) if 'original' in stub else time.sleep(600)")
    assert pyo.check_optimal_termination(ipresolve.solve(example(), solver, timelimit=6))


def test_the_log_holds_every_run(tmp_path):
    solver = fake_solver(tmp_path, "print(stub); answer(1, 0 if 'original' in stub else 200)")
    ipresolve.solve(example(), solver, logfile=tmp_path / "log")
    assert [line[-7:] for line in (tmp_path / "log").read_text().split()] == ["reduced", "riginal"]


def test_the_command_has_it_too(tmp_path, solver):
    example().write(str(tmp_path / "m.nl"))
    words = [str(tmp_path / "m"), "-AMPL", f"solver={refusing_the_reduced(tmp_path, solver)}"]
    assert main(words) == 0 and "objno 0 0" in (tmp_path / "m.sol").read_text()
    assert main([*words, "fallback=0"]) == 0 and "objno 0 200" in (tmp_path / "m.sol").read_text()


def test_a_proof_gives_way_to_the_solvers_loose_tolerance(tmp_path):
    m, x, y = model(x=(0, 1), y=FREE)
    require(m, curve=y == x**2, demand=y >= 1.001)
    solver, loose = fake_solver(tmp_path, "answer(1)"), {"constr_viol_tol": 0.01}
    assert ipresolve.solve(m, solver, options={"tol": 0.01}).presolve.status == "infeasible"
    assert pyo.check_optimal_termination(ipresolve.solve(m, solver, options=loose))
    x.value = y.value = None  # or they would be kept
    results = ipresolve.solve(m, fake_solver(tmp_path, "answer(1, 200)"), options=loose)
    assert results.presolve.status == "infeasible" and "demand" in results.solver.message


def test_a_false_success_on_the_original_is_named(tmp_path):
    solver = fake_solver(tmp_path, "answer(5, 0 if 'original' in stub else 500)")
    assert "the solver's point violates" in ipresolve.solve(example(), solver).solver.message
