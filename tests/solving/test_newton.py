import pyomo.environ as pyo
import pytest
from pyomo.common.errors import ApplicationError

import ipresolve
from ipresolve.backends.process import find_executable
from tests.api.test_plugin import iterations
from tests.solving.fakes import fake_solver
from tests.support import FREE, model, require

NEWTON = "Newton step"


def traces():
    """Its roots are 1e-4 and 0.012, and a push of 0.01 off the bound leads to the second."""
    m, x, y = model(x=(0, 1), y=(0, 1))
    x.value = y.value = 1.2e-4
    return require(m, rate=(x - 1e-4) * (y - 0.012) * 1e4 == 0, tie=x**3 + x == y**3 + y)


def test_the_start_chooses_the_root(solver, tmp_path):
    results = ipresolve.solve(m := traces(), logfile=tmp_path / "log")
    assert m.x.value == pytest.approx(1e-4) and NEWTON in results.solver.message
    assert iterations(tmp_path / "log") <= 2
    assert (
        NEWTON not in ipresolve.solve(m := traces(), newton=False, initialize=False).solver.message
    )
    assert m.x.value == pytest.approx(0.012)


def test_a_variable_that_no_equation_determines_stays(solver):
    m, flow, a, b, t = model(flow=(0, 9), a=(0, 1), b=(0, 1), t=FREE)
    flow.value, a.value, b.value, t.value = 0, 0.9, 0.1, 1.1
    require(
        m,
        shut=flow == 0,
        part=flow * a == 0,
        whole=a**2 + b**2 == 0.82,
        heat=t**3 + t * a * b == 1.09,
    )
    assert pyo.check_optimal_termination(ipresolve.solve(m, fallback=False))
    assert a.value == pytest.approx(0.9, abs=5e-3)


def test_whole_steps_that_dont_converge_leave_the_start_to_the_solver(solver):
    m, x = model(x=FREE)
    x.value = 3
    results = ipresolve.solve(
        require(m, row=pyo.atan(x) + 1e-3 * pyo.sin(x) == 0.1), tighten=False, initialize=False
    )
    assert pyo.check_optimal_termination(results) and NEWTON not in results.solver.message


def test_a_choice_is_left_to_the_objective(solver):
    m, x, y = model(x=FREE, y=FREE)
    x.value, y.value, m.goal = 1, 1, pyo.Objective(expr=(x - 3) ** 2)
    results = ipresolve.solve(require(m, one=x * y == 1, again=2 * x * y == 2))
    assert x.value == pytest.approx(3) and NEWTON not in results.solver.message


def test_the_users_own_options_stay(tmp_path):
    solver = fake_solver(tmp_path, "print(*sys.argv); answer(1e-4)").rename(tmp_path / "ipopt")
    ipresolve.solve(traces(), solver, options={"bound_push": 0.5}, logfile=tmp_path / "log")
    words = (tmp_path / "log").read_text().split()
    assert {"bound_push=0.5", "bound_frac=1e-14"} <= set(words) and "bound_push=1e-14" not in words
    results = ipresolve.solve(traces(), solver, options={"max_iter": 0})
    assert NEWTON not in results.solver.message


def test_a_double_root_is_left_to_the_solver(solver):
    m, x, y = model(x=(0, 1), y=(0, 1))
    x.value = y.value = 5e-5
    results = ipresolve.solve(require(m, rate=x * y == 0, tie=x**3 + x == y**3 + y), tighten=False)
    assert pyo.check_optimal_termination(results) and NEWTON not in results.solver.message


@pytest.fixture
def runs(tmp_path):
    """A solver that is called pounce, and the number of times that it has run."""
    script = f"open({str(tmp_path / 'runs')!r}, 'a').write('.')\n"
    script += f"os.execv({find_executable('pounce')!r}, sys.argv)"
    path = fake_solver(tmp_path, script).rename(tmp_path / "pounce")
    (tmp_path / "runs").touch()
    return path, lambda: len((tmp_path / "runs").read_text())


def test_a_root_needs_no_solver(runs):
    (m := traces()).dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = ipresolve.solve(m, runs[0], options={"tol": 1e-6, "max_iter": 200})
    assert pyo.check_optimal_termination(results) and runs[1]() == 0
    assert m.x.value == pytest.approx(1e-4) and m.dual[m.rate] == 0


@pytest.mark.parametrize("why", ["tee", "logfile", "option", "objective", "inequality"])
def test_the_solver_runs_where_it_has_something_to_give(why, runs, tmp_path):
    m = traces()
    keywords = {
        "tee": {"tee": True},
        "logfile": {"logfile": tmp_path / "log"},
        "option": {"options": {"output_file": tmp_path / "log"}},
    }
    if why == "objective":
        m.cost = pyo.Objective(expr=m.x)
    if why == "inequality":  # The root misses it by less than the final check would allow.
        m.floor = pyo.Constraint(expr=m.x + pyo.sin(1e3 * m.y) ** 2 >= 1e-4 + 0.00996671 + 1e-7)
    ipresolve.solve(m, runs[0], tighten=False, **keywords.get(why, {}))
    assert runs[1]() > 0


def test_a_strict_limit_on_violations_is_met_without_a_log_too(ipopt):
    m, x = model(x=FREE)
    require(m, a=x**3 + 1e-9 * x == 2e-12)
    x.value = 0.01
    ipresolve.solve(m, ipopt, options={"constr_viol_tol": 1e-14})
    assert abs(m.a.body() - 2e-12) <= 1e-14


@pytest.mark.parametrize("options", [{"tol": "abc"}, {"linear_solver": "nonesuch"}])
def test_an_option_that_the_solver_refuses_is_still_an_error(options, ipopt):
    with pytest.raises(ApplicationError):
        ipresolve.solve(traces(), ipopt, options=options)
