"""`ipopt-watertap` behind `instead_of_ipopt`, beside WaterTAP's own."""

import json

import pyomo.environ as pyo
import pytest
from pyomo.contrib.pynumero.asl import AmplInterface

import ipresolve
from ipresolve.compat.watertap import as_watertap_does
from tests.solving.fakes import fake_solver
from tests.support import FREE, model, require

NOTING = """
seen = {{"words": sorted(sys.argv[3:]), "file": open(stub + ".nl").read()}}
__import__("json").dump(seen, open({folder!r} + "/" + os.path.basename(stub)[:3], "w"))
answer(1, 200)
"""


def steep():
    m, x, y, z, w = model(x=FREE, y=FREE, z=FREE, w=FREE)
    x.value, y.value, z.value, w.value = 2, 3, 1, 1
    m.goal = pyo.Objective(expr=x**2 + y**2 + z**2 + w**2)
    require(m, steep=1e4 * x**2 + y**2 + z**2 == 1e4, given=1e6 * x * y * z == 1e6, same=w == z)
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[x], m.scaling_factor[m.given] = 0.1, 1e-3
    return m


def row_factors(text):
    count, *lines = text.split("\nS5 ")[1].splitlines()
    return sorted(float(line.split()[1]) for line in lines[: int(count.split()[0])])


@pytest.fixture
def noting(tmp_path):
    """A solver that fails, and leaves what it was given."""
    return fake_solver(tmp_path, NOTING.format(folder=str(tmp_path)))


@pytest.mark.parametrize(
    ("options", "wanted"),
    [
        ({}, [2.5e-4, 1e-3, 1]),
        ({"ignore_variable_scaling": True}, [1e-3, 2.5e-3, 1]),
        ({"ignore_constraint_scaling": True}, [1e-4 / 30, 2.5e-4, 1]),
        ({"nlp_scaling_max_gradient": 10, "nlp_scaling_min_value": 1e-4}, [1e-4, 1e-3, 1]),
    ],
)
def test_rows_without_a_factor_get_one_and_the_model_does_not(noting, options, wanted):
    inner, options = as_watertap_does(noting, options)
    ipresolve.solve(m := steep(), inner, options=options, initialize=False)
    seen = json.loads(noting.with_name("ori").read_text())
    assert row_factors(seen["file"]) == pytest.approx(wanted) and len(seen["words"]) == 6
    assert list(m.scaling_factor.values()) == [0.1, 1e-3]


def test_the_reduced_problem_has_them_too(noting):
    inner, options = as_watertap_does(noting, {})
    ipresolve.solve(steep(), inner, options=options, initialize=False, fallback=False)
    seen = json.loads(noting.with_name("red").read_text())
    assert row_factors(seen["file"]) == pytest.approx([2.5e-4, 1e-3])


def test_the_safety_net_runs_what_watertap_would(noting, monkeypatch):
    watertap = pytest.importorskip("watertap_solvers")
    if not AmplInterface.available():
        pytest.skip("PyNumero's library is missing")
    monkeypatch.setattr(type(pyo.SolverFactory("ipopt")), "executable", lambda _: str(noting))
    watertap.get_solver(options={"tol": 1e-7}).solve(steep())
    with ipresolve.instead_of_ipopt():
        watertap.get_solver(options={"tol": 1e-7}).solve(steep())
    theirs, ours = (json.loads(noting.with_name(name).read_text()) for name in ("tmp", "ori"))
    assert ours["words"] == theirs["words"]
    assert row_factors(ours["file"]) == pytest.approx(row_factors(theirs["file"]))


def test_a_parameter_sweep(ipopt):
    watertap, sweeps = map(pytest.importorskip, ("watertap_solvers", "parameter_sweep"))
    m, x, p = model(x=(0, 9), p=FREE)
    require(m, cube=x**3 + x == p)
    p.fix(2)
    found = []

    def optimize(m):
        found.append((results := watertap.get_solver().solve(m)).presolve and x.value)
        return results

    ranges = {"p": sweeps.LinearSample(p, 2, 10, 2)}
    with ipresolve.instead_of_ipopt():
        sweeps.parameter_sweep(
            lambda: m, lambda _: ranges, lambda _: {"x": x}, optimize_function=optimize
        )
    assert found == pytest.approx([1, 2])
