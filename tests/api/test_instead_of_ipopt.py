import copy
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.common.errors import ApplicationError
from pyomo.contrib.interior_point.inverse_reduced_hessian import inv_reduced_hessian_barrier
from pyomo.contrib.parmest.utils import ipopt_solve_with_stats
from pyomo.contrib.pynumero.asl import AmplInterface
from pyomo.opt import TerminationCondition

import ipresolve
from ipresolve.backends.process import find_executable
from ipresolve.compat import plugin
from tests.api.test_solve import assert_solved, example, values
from tests.solving.fakes import fake_solver
from tests.support import FREE, model, require

pytestmark = pytest.mark.usefixtures("ipopt")
both_names = pytest.mark.parametrize("name", ["ipopt", "ipopt_v2"])


@pytest.fixture
def _switched_on():
    with ipresolve.instead_of_ipopt():
        yield


switched_on = pytest.mark.usefixtures("_switched_on")


def is_ours(name="ipopt"):
    return hasattr(pyo.SolverFactory(name).solve(example()), "presolve")


def trivial():
    """Presolve leaves nothing of it."""
    m, x, y = model(x=FREE, y=FREE)
    return require(m, first=x == 2, second=y == x + 1)


@both_names
def test_a_name_leads_through_us_until_the_with_ends(name):
    registered = pyo.SolverFactory.get_class(name)
    with pytest.raises(KeyError), ipresolve.instead_of_ipopt():
        kept = pyo.SolverFactory(name)
        assert_solved(m := example(), results := kept.solve(m))
        assert results.presolve.status == "reduced"
        raise KeyError
    assert pyo.SolverFactory.get_class(name) is registered and not is_ours(name)
    assert kept.solve(example()).presolve.status == "reduced"


def test_it_holds_while_any_call_does():
    first, second = ipresolve.instead_of_ipopt(), ipresolve.instead_of_ipopt()
    with first:
        with ipresolve.instead_of_ipopt():
            pass
        assert is_ours()
    with second:
        assert is_ours()
    assert not is_ours()


@switched_on
@both_names
def test_the_object_is_still_ipopts(name):
    opt = pyo.SolverFactory(name)
    assert opt.name.startswith("ipopt") and opt.available() and opt.version() >= (3, 13)
    if name == "ipopt":
        assert opt.has_linear_solver("mumps") and not opt.has_linear_solver("no")
        assert opt.executable() == find_executable("ipopt")


@switched_on
def test_a_copy_has_its_own_options():
    opt = pyo.SolverFactory("ipopt", solver_io="nl")
    for twin in (copy.deepcopy(opt), pickle.loads(pickle.dumps(opt))):
        twin.options["max_iter"] = 0
        assert twin.solve(example()).solver.termination_condition == "maxIterations"
    assert_solved(m := example(), opt.solve(m))


@switched_on
@both_names
def test_options_arrive_by_every_route(name):
    limit, made = {"max_iter": 1}, [pyo.SolverFactory(name) for _ in range(5)]
    made[0].options["max_iter"] = made[1].options.max_iter = made[2].options["OF_max_iter"] = 1
    made[3].options = limit
    made[4].options["max_iter"] = 99
    found = [opt.solve(example()) for opt in (*made[:4], pyo.SolverFactory(name, options=limit))]
    found += [made[4].solve(example(), options=limit)]
    found += [made[4].solve(example(), options_string="max_iter=1")]
    for results in found:
        assert results.solver.termination_condition == TerminationCondition.maxIterations
    assert_solved(m := example(), made[4].solve(model=m))


@switched_on
@both_names
def test_the_executable_is_the_one_that_runs(name, tmp_path):
    real = find_executable("ipopt")
    script = f"open({str(tmp_path / 'ran')!r}, 'w'); os.execv({real!r}, sys.argv)"
    opt = pyo.SolverFactory(name, executable=str(fake_solver(tmp_path, script)))
    assert opt.solve(example()).presolve.status == "reduced" and (tmp_path / "ran").exists()


@switched_on
def test_the_new_factory():
    pytest.importorskip("ipresolve.compat.plugin_v2", exc_type=ImportError)
    from pyomo.contrib.solver.common.factory import SolverFactory

    opt = SolverFactory("ipopt")
    results = opt.solve(m := example(), method="lm")
    assert results.extra_info.presolve.stats.matching and values(m) == pytest.approx([2, 4, 1])
    opt.config.solver_options["max_iter"] = 1
    results = opt.solve(example(), raise_exception_on_nonoptimal_result=False)
    assert results.termination_condition.name == "iterationLimit"


@switched_on
@pytest.mark.parametrize("build", [example, trivial])
def test_ipopt_writes_its_files_even_if_it_is_not_needed(build, tmp_path, capsys):
    opt, log = pyo.SolverFactory("ipopt"), tmp_path / "log"
    log.write_text("of an earlier solve")
    assert opt.solve(build(), logfile=str(log)).presolve and "Iterations" in log.read_text()
    results, is_solved, *_ = ipopt_solve_with_stats(build(), opt)
    assert is_solved and str(results.presolve.stats) in capsys.readouterr().out


@switched_on
def test_a_warm_start_saves_iterations(tmp_path):
    def iterations(**options):
        pyo.SolverFactory("ipopt").solve(m, options=options, logfile=tmp_path / "log")
        return int((tmp_path / "log").read_text().split("Iterations....:")[1].split()[0])

    m = example()
    m.x.setub(1.5)
    m.dual.direction = pyo.Suffix.IMPORT_EXPORT
    for side in "LU":
        m.add_component(f"ipopt_z{side}_out", pyo.Suffix(direction=pyo.Suffix.IMPORT))
        m.add_component(f"ipopt_z{side}_in", pyo.Suffix(direction=pyo.Suffix.EXPORT))
    cold = iterations()
    m.ipopt_zL_in.update(m.ipopt_zL_out)
    m.ipopt_zU_in.update(m.ipopt_zU_out)
    pushes = dict.fromkeys(["warm_start_bound_push", "warm_start_mult_bound_push", "mu_init"], 1e-9)
    assert iterations(warm_start_init_point="yes", **pushes) <= 2 < cold


@switched_on
def test_what_only_ipopt_takes_goes_straight_to_it(tmp_path):
    m, opt = example(), pyo.SolverFactory("ipopt")
    m.write(path := str(tmp_path / "model.nl"))
    assert pyo.check_optimal_termination(opt.solve(path))
    m.x.domain, m.x.bounds = pyo.Integers, (0, 1.5)
    assert pyo.check_optimal_termination(opt.solve(m)) and m.x.value == pytest.approx(1.5)


@switched_on
def test_a_block_of_the_kernel():
    b = pmo.block()
    b.x = pmo.variable(value=1)
    b.c = pmo.constraint(b.x**3 == 8)
    assert pyo.SolverFactory("ipopt").solve(b).presolve and b.x.value == pytest.approx(2)


@switched_on
def test_errors_are_raised_as_pyomo_raises_them(tmp_path):
    failing = pyo.SolverFactory("ipopt", executable=str(fake_solver(tmp_path, "answer(1, 500)")))
    with pytest.raises(ValueError, match="bad status: error"):
        failing.solve(example())
    assert failing.solve(example(), load_solutions=False).solver.status == "error"
    with pytest.raises(ApplicationError):
        pyo.SolverFactory("ipopt").solve(example(), options={"linear_solver": "no"})


@switched_on
def test_our_own_solves_reach_the_real_one(monkeypatch):
    class Wrapper:
        options = property(lambda self: {})

        def solve(self, *arguments, **keywords):
            return pyo.SolverFactory("ipopt").solve(*arguments, **keywords)

    monkeypatch.setattr(plugin, "solve", None)
    for inner in ("ipopt", "ipopt_v2", pyo.SolverFactory("ipopt"), Wrapper()):
        assert_solved(m := example(), ipresolve.solve(m, inner))
    m.z.fix(1)
    points = ipresolve.sweep(m, [(m.z, [1, 2])], [m.x], solver=pyo.SolverFactory("ipopt"))
    assert [point[m.x] for point in points] == pytest.approx([2, 1])


@switched_on
def test_it_holds_in_every_thread():
    with ThreadPoolExecutor(3) as pool:
        assert all(pool.map(is_ours, ["ipopt", "ipopt_v2"] * 3))


@pytest.mark.skipif(not AmplInterface.available(), reason="PyNumero's library is missing")
def test_the_reduced_hessian_of_parmest_is_the_same():
    def inverse():
        m, a, b, c, d = model(a=(0, 9), b=FREE, c=(0, None), d=(0, None))
        m.fit = pyo.Objective(expr=(a - 2) ** 2 + (b - 1) ** 2 + (c - 3) ** 2 + d)
        require(m, link=c == a * b + d, cap=a + b <= 20)
        return inv_reduced_hessian_barrier(m, [a, b])[1]

    wanted = inverse()
    with ipresolve.instead_of_ipopt():
        assert inverse() == pytest.approx(wanted, rel=1e-5)


SCRIPT = """
import sys
{before}
import ipresolve
with ipresolve.instead_of_ipopt():
    from tests.api.test_solve import example, pyo
    {inside}
    assert all(hasattr(ask(name).solve(example()), "presolve") for name in {names})
    assert {is_alone} == ("idaes" not in sys.modules)
assert not any(hasattr(ask(name).solve(example()), "presolve") for name in {names})
{after}
"""
WRAPPING = "import idaes.core.solvers as s; s.use_idaes_solver_configuration_defaults()"
WATERTAP = "from watertap_solvers import get_solver"
UNSCALED = {"nlp_scaling_method": "none"}  # WaterTAP's own then needs no PyNumero.
ORDERS = {
    "neither": {"inside": "ask = pyo.SolverFactory", "is_alone": True},
    "idaes before": {"before": WRAPPING, "inside": "ask = pyo.SolverFactory"},
    "idaes inside": {
        "inside": f"{WRAPPING}; ask = s.get_solver",
        "after": "assert pyo.SolverFactory('ipopt').options.max_iter == 200",
    },
    "watertap inside": {
        "inside": f"{WATERTAP}; ask = lambda name: get_solver(name, {UNSCALED})",
        "names": ["ipopt-watertap"],
    },
}


@pytest.mark.parametrize("order", ORDERS)
def test_the_order_of_imports_does_not_matter(order):
    if "watertap" in order and find_spec("watertap_solvers") is None:
        pytest.skip("WaterTAP isn't installed")
    usual = {"before": "", "after": "", "names": ["ipopt"], "is_alone": False}
    command = [sys.executable, "-c", SCRIPT.format(**usual | ORDERS[order])]
    said = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert said.returncode == 0, said.stderr


def test_ipopt_takes_the_steps_that_the_script_counts_on(ipopt):
    def model():
        m = pyo.ConcreteModel()
        m.x, m.y = pyo.Var(initialize=0.1), pyo.Var(initialize=9)
        m.tie = pyo.Constraint(expr=m.y == m.x + 1)
        m.cost = pyo.Objective(expr=pyo.cos(3 * m.y) + 0.01 * m.x**2)
        return m

    pyo.SolverFactory("ipopt").solve(plain := model())
    ipresolve.solve(reduced := model())
    with ipresolve.instead_of_ipopt():
        pyo.SolverFactory("ipopt").solve(named := model())
    assert named.y.value == plain.y.value and abs(reduced.y.value - plain.y.value) > 1
