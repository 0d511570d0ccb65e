import random
import subprocess

import casadi
import numpy as np
import pyomo.environ as pyo
import pyscipopt
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ipresolve
from cases.models import distillation
from ipresolve.formats.nl.solution import SolFile, format_solution, read_solution
from ipresolve.formats.origin import Kind, Suffix
from ipresolve.formats.pyomo.names import full_names
from tests.presolve.test_soundness import OPTIONS, SEEDS
from tests.random_models import RandomModel
from tests.support import FREE, model, require, value_or_nan


def written(result, folder):
    result.write_nl(folder / "out.nl")
    return ipresolve.read_nl(folder / "out.nl")


def slacks(rows):
    """How far each body is from its sides, which doesn't depend on where its offset is."""
    ends = ((value_or_nan(row.body), side) for row in rows for side in (row.lb, row.ub))
    return [body - side for body, side in ends if side is not None]


@given(SEEDS, OPTIONS)
def test_the_file_holds_the_reduced_model(tmp_path_factory, seed, options):
    built = RandomModel(random.Random(seed))
    result = ipresolve.run(built.model, **options)
    back = written(result, tmp_path_factory.mktemp("random"))
    for variable, value in built.point:
        if (survivor := result.reduced_var(variable)) is not None:
            survivor.set_value(value, skip_validation=True)
            if variable.name in back.x:
                twin = back.x[variable.name]
                assert (twin.bounds, twin.is_integer()) == (survivor.bounds, survivor.is_integer())
                twin.set_value(value, skip_validation=True)
    rows = result.model.component_data_objects(pyo.Constraint)
    assert sorted(slacks(back.c.values())) == pytest.approx(sorted(slacks(rows)), abs=1e-8)
    wanted = result.model.goal
    assert back.objective[wanted.name]() == pytest.approx(pyo.value(wanted), abs=1e-8)


@given(st.floats(allow_nan=False, allow_infinity=False).filter(bool))
def test_numbers_survive_exactly(tmp_path_factory, number):
    m, x, y = model(x=(number, None), y=FREE)
    x.value = number
    m.obj = pyo.Objective(expr=number * x + y + number)
    back = written(ipresolve.run(m, tighten=False), tmp_path_factory.mktemp("number"))
    x, y = back.x["x"], back.x["y"]
    assert (x.lb, x.value) == (number, number)
    for point, wanted in (((0, 0), number), ((-1, 0), 0)):
        x.set_value(point[0], skip_validation=True)
        y.value = point[1]
        assert back.objective["obj"]() == wanted


def scip_optimum(result, folder):
    result.write_nl(folder / "out.nl")
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(folder / "out.nl"))
    scip.optimize()
    return scip.getObjVal()


def test_scip_finds_the_integers_where_the_format_puts_them(tmp_path):
    m = pyo.ConcreteModel()
    m.n = pyo.Var(range(4), domain=pyo.Integers, bounds=(0, 9))
    m.x, m.on = pyo.Var(range(4), bounds=(0, 9)), pyo.Var(domain=pyo.Binary)
    m.rows = pyo.ConstraintList()
    for v in (m.x, m.n):
        m.rows.add(v[0] ** 2 <= 6.25)
        m.rows.add(v[1] ** 2 <= 12.25)
        m.rows.add(v[2] + v[3] + m.on <= 5.5)
    gains = (v[0] ** 2 + v[1] + v[2] ** 2 + v[3] for v in (m.x, m.n))
    m.obj = pyo.Objective(expr=sum(gains) + m.on + 100, sense=pyo.maximize)
    assert scip_optimum(ipresolve.run(m), tmp_path) == pytest.approx(100 + 40 + 32, abs=1e-4)


def test_scip_reads_a_solved_model_and_special_ordered_sets(tmp_path):
    m, x, y = model(x=(0, 2), y=(0, 3))
    m.obj = pyo.Objective(expr=1 - x - y)
    m.one = pyo.SOSConstraint(rule=lambda m: [x, y], sos=1)
    assert scip_optimum(ipresolve.run(m), tmp_path) == pytest.approx(-2)
    m.one.deactivate()
    assert scip_optimum(ipresolve.run(require(m, a=x == 1, b=y == 3 * x)), tmp_path) == -3


def test_pounce_and_ipopt_solve_the_file_and_postsolve_reads_the_answer(tmp_path):
    m = distillation.build(8)
    result = ipresolve.run(m)
    result.write_nl(tmp_path / "out.nl")
    assert "\nV" in (tmp_path / "out.nl").read_text()
    subprocess.run(["pounce", tmp_path / "out.nl", "-AMPL"], check=True, capture_output=True)
    assert result.postsolve(tmp_path / "out.sol").amount < 1e-7
    nl = casadi.NlpBuilder()
    nl.import_nl(str(tmp_path / "out.nl"))
    problem = {"x": casadi.vertcat(*nl.x), "f": nl.f, "g": casadi.vertcat(*nl.g)}
    ipopt = casadi.nlpsol("ipopt", "ipopt", problem, {"ipopt.print_level": 0})
    found = ipopt(x0=nl.x_init, lbx=nl.x_lb, ubx=nl.x_ub, lbg=nl.g_lb, ubg=nl.g_ub)
    assert float(found["f"]) == pytest.approx(pyo.value(m.tracking), rel=1e-6)


def test_suffixes_follow_what_survives(tmp_path):
    m, w, x, y, z = model(w=(0, 2), x=FREE, y=FREE, z=FREE)
    require(m, copy=y == 4 * x, wave=w == x**3, rest=y * z + w >= 1)
    m.scaling_factor, m.dual = pyo.Suffix(direction=pyo.Suffix.EXPORT), pyo.Suffix(direction=3)
    m.private = pyo.Suffix()
    m.scaling_factor.update([(y, 10), (w, 3), (m.rest, 0.5), (m.copy, 9)])
    m.dual[m.rest] = m.private[x] = -2.5
    back = written(ipresolve.run(m), tmp_path)
    scales = {item.index(): scale for item, scale in back.scaling_factor.items()}
    assert scales == {"x": 40, "w_bounds": 3, "rest": 0.5}
    assert back.dual[back.c["rest"]] == -2.5 and not hasattr(back, "private")


def test_functions_strings_and_ranged_conditions_are_written(tmp_path):
    m, x, y = model(x=FREE, y=FREE)
    m.f = pyo.ExternalFunction(library=None, function="enthalpy")
    require(m, a=m.f("H₂O # a\nb", x) + pyo.Expr_if(pyo.inequality(0, x, 1), y, 2) <= 1)
    back = written(ipresolve.run(m), tmp_path)
    assert "F0 1 -1 enthalpy\n" in (tmp_path / "out.nl").read_text("utf-8")
    call, branch = back.c["a"].body.args
    assert pyo.value(call.args[0]) == "H₂O # a\nb"
    back.x["y"].value = 7
    for back.x["x"].value, wanted in ((-1, 2), (0.5, 7), (1.5, 2)):
        assert branch() == wanted


def test_a_python_function_is_refused_and_no_file_appears(tmp_path):
    m, x = model(x=FREE)
    m.f = pyo.ExternalFunction(lambda x: x * x)
    with pytest.raises(ipresolve.ModelError, match="f is computed in Python"):
        ipresolve.run(require(m, a=m.f(x) <= 1)).write_nl(tmp_path / "out.nl")
    assert list(tmp_path.iterdir()) == []


def test_names_are_pyomos():
    m = pyo.ConcreteModel()
    m.b = pyo.Block([(1, "a b"), (2.0, "1"), (3, "x,y")])
    for block in m.b.values():
        block.inner = pyo.Block()
        block.inner.add_component("odd.name", pyo.Var([1, 2.5, "7", "it's"]))
        block.scalar = pyo.Var()
    m.top = pyo.Var([(1.0, 1), (2, True)])
    variables = list(m.component_data_objects(pyo.Var))
    assert full_names(variables) == [variable.name for variable in variables]


@pytest.mark.parametrize(
    "options", [["3", "1", "1", "0"], ["3", "1", "3", "0", "1e-7"], ["9", *"123456789"]]
)
def test_a_solution_is_read_as_it_was_written(tmp_path, options):
    bound = Suffix("ipopt_zL_out", Kind.VARIABLE, np.array([1]), np.array([1 / 3]))
    solution = SolFile("Two\nlines", 400, np.array([0.1, 2e-300]), np.array([-3.0]), [bound])
    text = format_solution(solution, options, 1, 2)
    (tmp_path / "m.sol").write_text(text)
    assert format_solution(read_solution(tmp_path / "m.sol", 1, 2), options, 1, 2) == text
    with pytest.raises(ipresolve.FormatError, match="2 values, but the problem has 1 rows and 5"):
        read_solution(tmp_path / "m.sol", 1, 5)
    for length in range(text.index("\nsuffix") + 1):
        (tmp_path / "m.sol").write_text(text[:length])
        with pytest.raises(ipresolve.FormatError):
            read_solution(tmp_path / "m.sol", 1, 2)
