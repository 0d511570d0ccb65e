import subprocess
import sys

import idaes
import pyomo.environ as pyo
import pytest
from idaes.core.initialization import BlockTriangularizationInitializer, InitializationStatus
from idaes.core.solvers import get_solver, ipopt_has_linear_solver

import ipresolve
from cases.models import flowsheets
from tests.api.test_solve import assert_solved, example
from tests.support import FREE, HIGHS, model, require


@pytest.fixture
def config():
    before = idaes.cfg.value()
    yield idaes.cfg
    idaes.cfg.default_solver = before["default_solver"]
    for name in ("ipopt", "ipopt_v2"):
        idaes.cfg[name].options.reset()
        idaes.cfg[name].options.set_value(before[name]["options"])


def test_only_a_solver_that_idaes_makes_inherits(config):
    config.ipopt.options.max_iter, config.default_solver = 7, "ipresolve"
    wanted = dict(get_solver("ipopt").options)
    assert dict(get_solver("ipresolve").options) == dict(get_solver().options) == wanted
    assert get_solver("ipresolve", {"max_iter": 9}).options == wanted | {"max_iter": 9}
    assert wanted["max_iter"] == 7 and not pyo.SolverFactory("ipresolve").options


@pytest.mark.parametrize("name", ["ipopt", "ipopt_v2"])
def test_a_linear_solver_is_inherited_only_if_ipopt_has_it(ipopt, config, name):
    if (ours := name.replace("ipopt", "ipresolve")) not in pyo.SolverFactory:
        pytest.skip("this Pyomo lacks the new interface")
    config[name].options["linear_solver"] = "mumps"
    assert get_solver(ours).options["linear_solver"] == "mumps"
    config[name].options["linear_solver"] = "no"
    opt = get_solver(ours)
    assert "linear_solver" not in opt.options and opt.options["max_iter"] == 200
    assert pyo.check_optimal_termination(opt.solve(example()))


def test_another_inner_solver_gets_none_of_them(monkeypatch):
    m, x, y = model(x=(0, 9), y=(0, 9))
    m.cost = pyo.Objective(expr=-x - y)
    require(m, one=x + 2 * y <= 6, other=2 * x + y <= 6)
    monkeypatch.setattr("ipresolve.compat.plugin.solve", lambda m, options, **_: options)
    assert get_solver("ipresolve", {"solver": HIGHS, "tol": 0.1}).solve(m) == {"tol": 0.1}


def test_by_name_idaes_keeps_its_defaults_and_its_scaling(ipopt, config, tmp_path):
    config.ipopt_v2.options.linear_solver = "no"
    m, x = model(x=FREE)
    m.cost = pyo.Objective(expr=(x - 1) ** 2)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.cost] = 7
    with ipresolve.instead_of_ipopt():
        get_solver("ipopt_v2").solve(m, logfile=tmp_path / "log")
        assert "   0  7.0000000e+00" in (tmp_path / "log").read_text()
        assert_solved(m := example(), get_solver("ipopt_v2", {"tol": 1e-9}).solve(m))
        config.ipopt.options.max_iter = 1
        assert get_solver().solve(example()).solver.termination_condition == "maxIterations"


def test_idaes_still_learns_which_linear_solvers_there_are(ipopt):
    ask, names = ipopt_has_linear_solver.__wrapped__, ("mumps", "ma57", "no")
    wanted = list(map(ask, names))
    with ipresolve.instead_of_ipopt():
        assert list(map(ask, names)) == wanted


def test_routines_and_initializers_that_name_ipopt(ipopt):
    wanted = flowsheets.recycle("ipopt").fs.reactor.outlet.temperature[0].value
    with ipresolve.instead_of_ipopt():
        reactor = flowsheets.recycle("ipopt").fs.reactor
        outlet = reactor.outlet.temperature[0]
        assert outlet.value == pytest.approx(wanted)
        outlet.value = 320
        assert BlockTriangularizationInitializer().initialize(reactor) == InitializationStatus.Ok
    assert outlet.value == pytest.approx(wanted)


def test_they_are_inherited_if_idaes_is_imported_later():
    script = """
import sys, ipresolve
assert "idaes" not in sys.modules
from idaes.core.solvers import get_solver
assert get_solver("ipresolve").options["max_iter"] == 200"""
    subprocess.run([sys.executable, "-c", script], check=True)
