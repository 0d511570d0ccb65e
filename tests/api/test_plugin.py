"""Results, options and keywords are those of Pyomo's own Ipopt interface."""

import re

import pyomo.environ as pyo
import pyomo.version
import pytest
from pyomo.opt import TerminationCondition

import ipresolve
from ipresolve.backends import linear_solvers
from tests.api.test_solve import assert_solved, example
from tests.presolve.postsolve.test_multipliers import importing
from tests.solving.fakes import fake_solver
from tests.support import FREE, model, require


def test_too_many_equations_are_named(solver):
    m, x, y, z = model(x=FREE, y=FREE, z=FREE)
    x.value = y.value = z.value = 1
    require(m, heat=pyo.sin(x * y) + x == 1, mass=pyo.cos(x + y) * y == 0.1)
    require(m, extra=pyo.sin(x) * pyo.cos(y) == 0.2, apart=z**3 + pyo.sin(z * x) == 2)
    results = ipresolve.solve(m)
    assert results.solver.termination_condition == TerminationCondition.other
    assert "3 equations in 2 variables: heat, mass and extra." in results.solver.message
    assert x.value == 1


@pytest.mark.parametrize(
    "where", ["options", "prefixed", "file", "named file", "environment", None]
)
def test_a_tolerance_counts_wherever_it_is_set(tmp_path, monkeypatch, where):
    m, x, y = model(x=(0, 9), y=(0, 9))
    require(m, circle=x**2 + y**2 == 2)
    monkeypatch.chdir(tmp_path)
    name = {"file": "ipopt.opt", "named file": "mine.opt"}.get(where, "unused.opt")
    (tmp_path / name).write_text("# tol 1e-12\nmax_iter 9 # few\n\ttol 1d-2\n")
    monkeypatch.setenv("ipopt_options", "tol=0.01" if where == "environment" else "")
    options = {
        "options": {"tol": 0.01},
        "prefixed": {"OF_tol": 0.01},
        "named file": {"option_file_name": name},
    }
    solver = fake_solver(tmp_path, "answer(1.001)").rename(tmp_path / "ipopt")
    results = ipresolve.solve(m, solver, options=options.get(where))
    assert pyo.check_optimal_termination(results) == (where is not None)


KEYWORDS = {
    **dict.fromkeys(["use_signal_handling", "linear_presolve", "show_section_timing"], False),
    **dict.fromkeys(["available", "skip_trivial_constraints", "export_defined_variables"], True),
    **dict.fromkeys(["row_order", "column_order", "solver_io", "timer", "working_dir"], None),
    "solnfile": "out.sol",
    "select": 0,
    "file_determinism": 10,
    "suffixes": ["dual"],
    "threads": 1,
    "time_limit": 60,
    "solver_options": {"max_iter": 99},
    "report_timing": False,
    "raise_exception_on_nonoptimal_result": True,
    "options_string": "tol=1e-9",
}


def test_every_keyword_is_accepted(solver):
    m = example()
    results = pyo.SolverFactory("ipresolve", validate=False).solve(
        m, export_nonlinear_variables=[m.y], **KEYWORDS
    )
    assert_solved(m, results)
    assert m.y not in results.presolve.eliminated
    with pytest.raises(RuntimeError, match="maxIterations"):
        ipresolve.solve(
            example(), options={"max_iter": 0}, raise_exception_on_nonoptimal_result=True
        )


def test_the_executable_can_be_read_and_set(tmp_path):
    solver = pyo.SolverFactory("ipresolve")
    solver.set_executable(path := str(fake_solver(tmp_path, "answer(1, 400)")))
    assert solver.executable() == path and "fake" in solver.solve(example()).solver.message


def test_an_unbounded_solve_leaves_the_values(solver):
    m, x, y = model(x=FREE, y=(0, None))
    x.value, y.value, m.cost = 1, 2, pyo.Objective(expr=x - y)
    assert not pyo.check_optimal_termination(ipresolve.solve(require(m, order=x <= y)))
    assert (x.value, y.value) == (1, 2)


def test_a_relaxed_integer_is_called_that(ipopt):
    m, n = model(n=(0, 9))
    n.domain, m.cost = pyo.Integers, pyo.Objective(expr=(n - 2.5) ** 2)
    message = ipresolve.solve(m).solver.message
    assert "the integrality of n by 0.5" in message and "relax_integer_vars" in message
    assert n.value is None


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize(
    "relation",
    [
        lambda m, body: 1 == body,
        lambda m, body: body == 1,
        lambda m, body: m.one == body,
        lambda m, body: 2 * m.one - 1 == body,
        lambda m, body: m.one <= body,
        lambda m, body: m.held == body,
    ],
)
def test_a_dual_has_pyomos_sign_whichever_side_is_constant(solver, sense, relation):
    def dual(name):
        m, x, y = model(x=FREE, y=FREE)
        m.one, m.held = pyo.Param(mutable=True, initialize=1), pyo.Var(initialize=1)
        m.held.fix()
        m.cost = pyo.Objective(expr=int(sense) * (x**2 + y**2), sense=sense)
        pyo.SolverFactory(name).solve(importing(require(m, line=relation(m, y - 2 * x)), ["dual"]))
        return m.dual[m.line]

    assert dual("ipresolve") == pytest.approx(dual(solver), rel=1e-5)


def iterations(log):
    return sum(map(int, re.findall(r"Number of Iterations\.*: (\d+)", log.read_text())))


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize(
    "wall",
    [
        lambda m: m.y.setub(4),
        lambda m: m.w.setlb(-3),
        lambda m: require(m, cap=2 * m.x <= 3),
        lambda m: require(m, wide=10 * (m.x + m.z) <= 90, tight=m.x + m.z <= 3),
    ],
    ids=["bound as a row", "bound moved", "row as a bound", "duplicate"],
)
@pytest.mark.parametrize("through", ["executable", "object"])
def test_a_warm_start_stays_warm(ipopt, tmp_path, sense, wall, through):
    m, x, y, z, w = model(x=(0, 9), y=FREE, z=FREE, w=FREE)
    m.cost = pyo.Objective(expr=int(sense) * ((x - 5) ** 2 + z**2), sense=sense)
    wall(importing(require(m, a=y == x**2 + x, b=z**3 + z + x * z == 5, c=w == -2 * x)))
    inner = ipopt if through == "executable" else pyo.SolverFactory(ipopt)
    ipresolve.solve(m, inner)
    m.dual.direction = pyo.Suffix.IMPORT_EXPORT
    for side in "LU":
        m.add_component(f"ipopt_z{side}_in", suffix := pyo.Suffix(direction=pyo.Suffix.EXPORT))
        suffix.update(m.component(f"ipopt_z{side}_out"))
    warm = {"warm_start_init_point": "yes", "mu_init": 1e-9}
    warm |= {f"warm_start_{kind}bound_push": 1e-9 for kind in ("", "mult_", "slack_")}
    if through == "object":  # Pyomo would put it on the command line, where Ipopt 3.13 refuses it.
        warm["OF_warm_start_slack_bound_push"] = warm.pop("warm_start_slack_bound_push")
    ipresolve.solve(m, inner, options=warm, logfile=str(tmp_path / "log"), fallback=False)
    assert iterations(tmp_path / "log") <= 2


def test_an_objective_that_fixed_values_leave_undefined_starts_no_solver():
    m, x, purge = model(x=(0, 1), purge=FREE)
    purge.fix(0)
    m.cost = pyo.Objective(expr=x**2 + x * pyo.log(2 * purge))
    results = ipresolve.solve(m, "absent")
    assert "objective cost is undefined with purge fixed at 0" in results.solver.message
    assert results.solver.termination_condition == TerminationCondition.invalidProblem


def test_mumps_is_tuned_only_on_a_large_problem_and_where_ipopt_lists_the_option(tmp_path):
    def lists(word, folder):
        folder.mkdir()
        (path := folder / "ipopt").write_text(f"#!/bin/sh\necho '{word}   its meaning'\n")
        path.chmod(0o755)
        return str(path)

    new, old = lists("mumps_permuting_scaling", tmp_path / "a"), lists("tol", tmp_path / "b")
    assert linear_solvers.mumps_tuning(new, 5000) == {"mumps_permuting_scaling": 0}
    assert linear_solvers.mumps_tuning(new, 50) == linear_solvers.mumps_tuning(old, 5000) == {}


def test_a_negative_objective_factor_maximises(ipopt):
    m, x, y = model(x=(0, 2), y=(0, 2))
    m.cost = pyo.Objective(expr=y)
    importing(require(m, cap=2 * x <= 3, link=y == x + 0.1))
    ipresolve.solve(m, options={"obj_scaling_factor": -1})
    assert (y.value, m.dual[m.cap]) == pytest.approx((1.6, 0.5))


def test_factors_that_are_negative_or_idle_scale_as_in_pyomo(solver):
    m = example()
    m.idle_one = pyo.Var(initialize=1)
    m.idle_one.fix()
    m.goal.expr += m.idle_one
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor.update([(m.x, -4), (m.cap, -2), (m.idle_one, 0)])
    assert_solved(m, ipresolve.solve(m, scale_model=True, fallback=False))


@pytest.mark.parametrize("timelimit", [0, 1e10])
def test_a_solution_can_be_stored_in_the_results(timelimit):
    results = ipresolve.solve(m := example(), timelimit=timelimit)
    m.solutions.store_to(results)
    assert results.solution(0).variable["y"]["Value"] == m.y.value


@pytest.mark.parametrize("name", ["ipresolve", "ipresolve_v2"])
def test_it_knows_ipopts_linear_solvers(ipopt, name):
    if name == "ipresolve_v2" and pyomo.version.version_info < (6, 11):
        pytest.skip("this Pyomo lacks the new interface")
    assert [pyo.SolverFactory(name).has_linear_solver(linear) for linear in ("mumps", "no")] == [
        True,
        False,
    ]
