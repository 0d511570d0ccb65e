import os
import pickle
import shutil
import signal
import subprocess
import tempfile
import time
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.common.errors import ApplicationError
from pyomo.opt import TerminationCondition

import ipresolve
from ipresolve.backends import process
from ipresolve.command.main import main
from tests.solving.fakes import fake_solver
from tests.support import FREE, HIGHS, model, require


def example():
    """Its optimum is x = 2, y = 4, z = 1, with multipliers 1, -5 and 0."""
    m, x, y, z = model(x=(0, 9), y=FREE, z=FREE)
    x.value = y.value = z.value = 0.5
    m.goal = pyo.Objective(expr=y - 9 * x + (z - 3.5) ** 2)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return require(m, curve=y == x**2, cap=x + z <= 3, idle=x * z <= 50)


def values(m):
    return [m.x.value, m.y.value, m.z.value]


def assert_solved(m, results):
    assert pyo.check_optimal_termination(results)
    assert values(m) == pytest.approx([2, 4, 1], abs=1e-6)
    assert [m.dual[m.curve], m.dual[m.cap], m.dual[m.idle]] == pytest.approx([1, -5, 0], abs=1e-6)


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """The folder for temporary files."""
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    return tmp_path / "scratch"


@pytest.mark.usefixtures("solver")
def test_one_word_changes(scratch, capsys):
    with pyo.SolverFactory("ipresolve", method="lm") as solver:
        solver.options["tol"] = 1e-9
        results = solver.solve(m := example(), tee=True, options={"OF_print_level": 5})
    assert solver.available() and "Number of Iterations" in capsys.readouterr().out
    assert_solved(m, results)
    assert results.presolve.stats.matching and results.presolve.multiplier_error < 1e-7
    assert pickle.loads(pickle.dumps(results)).solver.id == 0 and list(scratch.iterdir()) == []


def test_the_solution_can_be_loaded_later(solver):
    results = ipresolve.solve(m := example(), load_solutions=False)
    assert values(m) == [0.5] * 3
    m.solutions.load_from(results)
    assert_solved(m, results)


def test_files_are_kept_with_names_on_request(solver, scratch):
    ipresolve.solve(example(), keepfiles=True, symbolic_solver_labels=True)
    assert sorted(next(scratch.glob("*/reduced.col")).read_text().split()) == ["x", "z"]


@pytest.mark.parametrize("is_applied", [False, True])
def test_scaling_reaches_the_solver(solver, scratch, is_applied):
    m = example()
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor.update([(m.x, 4), (m.z, 0.5), (m.cap, 10), (m.goal, 3)])
    assert_solved(m, ipresolve.solve(m, keepfiles=True, scale_model=is_applied))
    sent = ipresolve.read_nl(next(scratch.glob("*/reduced.nl")))
    assert hasattr(sent, "scaling_factor") != is_applied
    assert sent.x[0].ub == (36 if is_applied else 9)


@pytest.mark.parametrize("solver", [HIGHS, "appsi_highs", pyo.SolverFactory(HIGHS)])
@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_a_pyomo_solver_works_through_the_reduced_model(solver, domain):
    m, x, y, z = model(x=(0, 9), y=FREE, z=(0, 9))
    z.domain, m.dual = domain, pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.cost = pyo.Objective(expr=y + z, sense=pyo.maximize)
    require(m, link=y == 3 * x, cap=x + 2 * z <= 12)
    assert pyo.check_optimal_termination(ipresolve.solve(m, solver))
    assert m.cost() == pytest.approx(28.5 if domain is pyo.Reals else 28)
    assert list(m.dual.values()) == pytest.approx([1, 0.5] if domain is pyo.Reals else [])


def test_no_solver_starts_for_an_infeasible_or_a_solved_model():
    m = example()
    m.far = pyo.Constraint(expr=m.y >= 100)
    results = ipresolve.solve(m, "absent")
    assert results.solver.termination_condition == TerminationCondition.infeasible
    assert "can't hold" in results.solver.message and values(m) == [0.5] * 3
    m.far.set_value(m.x == 2)
    m.cap.set_value(m.x + m.z == 3)
    assert pyo.check_optimal_termination(ipresolve.solve(m, "absent")) and values(m) == [2, 4, 1]


def test_the_solvers_own_limit_loads_its_last_point(solver):
    results = ipresolve.solve(m := example(), options={"max_iter": 1}, fallback=False)
    assert results.solver.termination_condition == TerminationCondition.maxIterations
    assert m.x.value != 0.5 and m.y.value == m.x.value**2
    results = ipresolve.solve(m := example(), options={"max_iter": 1})
    pyo.SolverFactory(solver).solve(plain := example(), options={"max_iter": 1})
    assert results.solver.termination_condition == TerminationCondition.maxIterations
    assert values(m) == pytest.approx(values(plain)) and m.y in results.presolve.eliminated


@pytest.mark.parametrize(
    ("script", "message"),
    [("answer(5.0)", "violates cap"), ("answer('nan')", "no values"), ("answer(1, 500)", "fake")],
)
def test_a_wrong_answer_is_no_success(tmp_path, script, message):
    results = ipresolve.solve(m := example(), fake_solver(tmp_path, script), fallback=False)
    assert not pyo.check_optimal_termination(results) and message in results.solver.message
    assert values(m) == [0.5] * 3


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("print('no licence'); sys.exit(3)", "status 3.*\nno licence"),
        ("answer(1); os.kill(os.getpid(), signal.SIGKILL)", "status -9"),
        ("open(stub + '.sol', 'w').write('junk')", "not a text .sol file"),
        ("pass", "wrote no .sol"),
    ],
)
def test_a_crash_changes_nothing(tmp_path, scratch, script, message):
    with pytest.raises(ApplicationError, match=message):
        ipresolve.solve(m := example(), fake_solver(tmp_path, script))
    assert values(m) == [0.5] * 3 and list(scratch.iterdir()) == []


def is_running(pid):
    for _ in range(100):
        state = subprocess.run(["ps", "-o", "stat=", "-p", pid], capture_output=True, text=True)
        if state.stdout.strip()[:1] in ("", "Z"):
            return False
        time.sleep(0.05)
    return True


@pytest.mark.parametrize("is_interrupted", [False, True])
def test_a_stopped_solver_leaves_nothing_behind(tmp_path, scratch, is_interrupted):
    script = f"""
child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(60)"])
with open({str(tmp_path / "pids")!r}, "w") as file:
    print(os.getpid(), child.pid, file=file)
if {is_interrupted}:
    os.kill({os.getpid()}, signal.SIGINT)
time.sleep(60)"""
    m, solver = example(), fake_solver(tmp_path, script)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    if is_interrupted:
        with pytest.raises(KeyboardInterrupt):
            ipresolve.solve(m, solver)
    else:
        condition = ipresolve.solve(m, solver, timelimit=2).solver.termination_condition
        assert condition == TerminationCondition.maxTimeLimit
    signal.signal(signal.SIGINT, previous)
    assert values(m) == [0.5] * 3 and list(scratch.iterdir()) == []
    assert not any(map(is_running, (tmp_path / "pids").read_text().split()))


def test_mistakes_in_the_call_are_named(monkeypatch):
    with pytest.raises(TypeError, match="did you mean 'timelimit'"):
        ipresolve.solve(example(), timelimt=3)
    with pytest.raises(ValueError, match="timelimit must be a positive number"):
        ipresolve.solve(example(), time_limit=-3)
    with pytest.raises(ValueError, match="method is presolve's option"):
        ipresolve.solve(example(), options={"method": "lm"})
    monkeypatch.setattr(process, "_ipopt", lambda: None)
    monkeypatch.setattr(process, "_pounce", lambda: None)
    assert not pyo.SolverFactory("ipresolve").available()
    with pytest.raises(ApplicationError, match=r"extra \[solve\]"):
        ipresolve.solve(example())


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
@pytest.mark.parametrize("name", ["ipresolve", "asl:ipresolve"])
def test_a_compiled_function_reaches_the_solver(solver, tmp_path, name):
    source, library = Path(__file__).with_name("cube.c"), tmp_path / "cube.so"
    subprocess.run(["cc", "-shared", "-fPIC", source, "-o", library], check=True)
    m, x, y = model(x=(0, 9), y=FREE)
    m.f = pyo.ExternalFunction(library=str(library), function="scaled")
    m.cost, x.value = pyo.Objective(expr=y - 24 * x), 1
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.SolverFactory(name).solve(require(m, curve=y == m.f("twice", x)))
    assert (x.value, y.value, m.dual[m.curve]) == pytest.approx((2, 16, 1))


def test_pyomos_generic_interface_drives_the_command(solver):
    inner, solver = solver, pyo.SolverFactory("asl:ipresolve")
    assert_solved(m := example(), solver.solve(m, options={"method": "lm", "subsolver": inner}))
    results = solver.solve(example(), options={"max_iter": 1})
    assert results.solver.termination_condition == TerminationCondition.maxIterations
    m.far = pyo.Constraint(expr=m.y >= 100)
    assert "can't hold" in solver.solve(m, load_solutions=False).solver.message


def test_the_command_line_overrides_the_environment(tmp_path, monkeypatch):
    example().write(str(tmp_path / "m.nl"))
    solver = fake_solver(
        tmp_path, "assert (sys.argv[3:], variables) == (['a=2', 'tee=\"b c\"'], 3); answer(1)"
    )
    monkeypatch.setenv("ipresolve_options", f"solver {solver} method = none a=1 solver.tee='b c'")
    assert main([str(tmp_path / "m"), "-AMPL", "a=2"]) == 0
    *numbers, _ = (tmp_path / "m.sol").read_text().partition("objno 0 0")[0].split("\n")[-4:]
    assert sorted(map(float, numbers)) == pytest.approx([1, 2, 4])
    assert main([str(tmp_path / "m"), "-AMPL", "method=d3"]) == 2


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("answer(1, 0 if variables == 3 else 200)", "The fallback to the original model worked"),
        (
            "answer(1) if variables == 3 else sys.exit(1)",
            "after the reduced model, method=lm and method=gr",
        ),
        ("answer(1, 200)", "The fallbacks failed too"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*no multipliers")
def test_the_fallback_says_what_worked(tmp_path, script, message):
    results = ipresolve.solve(m := example(), fake_solver(tmp_path, script), fallback=True)
    assert message in results.solver.message
    assert pyo.check_optimal_termination(results) == ("too" not in message)
    assert m.y.value == pytest.approx(1 if "too" in message else 4)


def test_a_pyomo_solver_needs_no_objective_and_reports_its_bounds():
    m, x, y = model(x=(0, 9), y=(0, 9))
    assert pyo.check_optimal_termination(ipresolve.solve(require(m, row=x + y >= 17), HIGHS))
    assert x.value + y.value >= 17
    m.cost = pyo.Objective(expr=x + y + 1, sense=pyo.maximize)
    problem = ipresolve.solve(m, HIGHS, report_timing=False).problem
    assert (problem.lower_bound, problem.sense) == (19, pyo.maximize)


def test_postsolve_after_solve_loads_the_same_solution(solver):
    keywords = {"options": {"tol": "1e-9"}, "suffixes": ["dual"], "load_solutions": False}
    results = ipresolve.solve(m := example(), f"asl:{solver}", **keywords)
    results.presolve.postsolve()
    assert_solved(m, results)


def test_an_undefined_objective_or_a_negative_code_is_no_success(solver, tmp_path):
    m, x = model(x=FREE)
    m.cost = pyo.Objective(expr=pyo.log(x))
    assert (
        "cost is undefined"
        in ipresolve.solve(require(m, zero=x == 0), fallback=False).solver.message
    )
    results = ipresolve.solve(m := example(), fake_solver(tmp_path, "answer(1, -1)"))
    assert not pyo.check_optimal_termination(results) and values(m) == [0.5] * 3


@pytest.mark.filterwarnings("ignore:.*no multipliers")
def test_the_command_falls_back_too(tmp_path):
    example().write(str(tmp_path / "m.nl"))
    solver = fake_solver(
        tmp_path, "assert not sys.argv[3:]; answer(1, 0 if variables == 3 else 200)"
    )
    assert main([str(tmp_path / "m"), "-AMPL", f"solver={solver}", "fallback=1", "wantsol=1"]) == 0
    assert "the original model worked" in (tmp_path / "m.sol").read_text()


@pytest.mark.filterwarnings("ignore:.*no multipliers")
def test_the_last_fallback_leaves_fixed_variables_out_as_a_plain_solve_does(tmp_path):
    m = example()
    m.price = pyo.Var(initialize=2)
    m.price.fix()
    m.budget = pyo.Constraint(expr=m.price * m.x * m.z <= 100)
    solver = fake_solver(tmp_path, "answer(1, 0 if (variables, rows) == (3, 4) else 200)")
    assert "original model worked" in ipresolve.solve(m, solver, fallback=True).solver.message
