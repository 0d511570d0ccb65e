"""Options that reach every Ipopt, and installations that are broken."""

import tempfile

import pyomo.environ as pyo
import pytest
from pyomo.common.errors import ApplicationError

import ipresolve
from ipresolve.backends.option_routes import command_words, in_force
from tests.solving.fakes import fake_solver
from tests.support import model, require


def chain(length=30):
    m = pyo.ConcreteModel()
    m.p = pyo.Param(initialize=1, mutable=True)
    m.x, m.u = (pyo.Var(range(length), bounds=(-5, 5), initialize=0.5) for _ in "xu")
    m.step = pyo.Constraint(
        range(1, length), rule=lambda m, t: m.x[t] + m.x[t] ** 3 == m.x[t - 1] + m.u[t] ** 3 + m.p
    )
    m.cost = pyo.Objective(expr=sum(m.x[t] ** 2 + m.u[t] ** 2 for t in m.x))
    return m


def test_options_that_an_old_command_line_refuses_join_the_users_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text('mumps_pivtol 0.1 # mine\noutput_file "a #b"')
    (folder := tmp_path / "first last").mkdir()
    options = {"tol": 1e-3, "mumps_pivtol": 0.2, "warm_start_bound_frac": 0.3, "OF_mu_init": 1}
    words = command_words("ipopt", options, folder)
    assert words == ["tol=0.001", f'option_file_name="{folder / "solver.opt"}"']
    filed = in_force("ipopt", {"option_file_name": folder / "solver.opt"})
    assert {key: value for key, value in filed.items() if key != "option_file_name"} == {
        "mu_init": "1",
        "mumps_pivtol": "0.1",
        "output_file": "a #b",
        "warm_start_bound_frac": "0.3",
    }


def test_values_and_folders_with_spaces(solver, tmp_path, monkeypatch):
    (folder := tmp_path / "first last").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    (folder / "my options").write_text("max_iter 1\n")
    options = {"option_file_name": folder / "my options", "warm_start_bound_frac": 0.01}
    options["output_file"] = folder / "my log"
    results = ipresolve.solve(chain(), solver, options=options, fallback=False)
    assert results.solver.termination_condition == "maxIterations"
    assert (folder / "my log").exists()


CALLS = {
    "sweep": lambda m, **given: ipresolve.sweep(m, [(m.p, [1, 2])], [], **given),
    "schwarz": lambda m, **given: ipresolve.solve(m, decompose="schwarz", partition=2, **given),
    "troubleshoot": ipresolve.troubleshoot,
}


@pytest.mark.parametrize("call", CALLS)
def test_a_solver_that_cannot_start_is_no_verdict(call, tmp_path):
    m = chain()
    m.far = pyo.Constraint(expr=m.x[3] * m.u[9] + pyo.sin(m.x[5]) >= 2)
    broken = fake_solver(tmp_path, "print('libhsl.so: no such file'); sys.exit(127)")
    with pytest.raises(ApplicationError, match=r"libhsl\.so"):
        CALLS[call](m, solver=broken)
    assert {x.value for x in m.x.values()} == {0.5}


def test_a_missing_linear_solver_is_named_even_after_a_proof(ipopt):
    m, x, y = model(x=(0, 5), y=(0, 5))
    require(m, size=x**2 + y**2 + x * y == 400, shape=x * y + pyo.exp(x) == 4)
    with pytest.raises(ApplicationError, match="can't start"):
        ipresolve.troubleshoot(m, options={"linear_solver": "ma57", "hsllib": "/no/such.so"})


@pytest.mark.parametrize("ending", ["sys.exit(139)", "time.sleep(30)"])
def test_a_failed_schwarz_solve_leaves_the_values(ending, tmp_path):
    m, count = chain(), tmp_path / "count"
    count.write_text("")
    script = f"open({str(count)!r}, 'a').write('.')\n"
    script += f"answer(1) if os.path.getsize({str(count)!r}) <= 2 else {ending}"
    try:
        results = CALLS["schwarz"](
            m, solver=fake_solver(tmp_path, script), timelimit=3, fallback=False
        )
    except ApplicationError:
        assert "exit" in ending
    else:
        assert results.solver.termination_condition == "maxTimeLimit"
    assert {x.value for x in m.x.values()} == {0.5}


@pytest.mark.parametrize(
    "call",
    [ipresolve.solve, ipresolve.initialize, ipresolve.find_solutions, *list(CALLS.values())[::2]],
)
def test_a_missing_library_of_functions_is_named(call):
    m, x = model(x=(1, 9))
    m.p = pyo.Param(initialize=1, mutable=True)
    m.cbrt = pyo.ExternalFunction(library="/no/such/functions.so", function="cbrt")
    with pytest.raises(ApplicationError, match=r"/no/such/functions\.so"):
        call(require(m, root=m.cbrt(x) == m.p))
