import json
import math
import shutil
import subprocess
from pathlib import Path

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.common.errors import ApplicationError
from pyomo.mpec import Complementarity, complements

import ipresolve
from cases.models import shapes
from tests.support import FREE, model, require, violation


def circle():
    """One block of two equations, whose root is (4, 3), and a scalar one after it."""
    m, x, y, z = model(x=(3.5, 9), y=(0, 9), z=FREE)
    return require(m, ring=x**2 + y**2 == 25, area=x * y == 12, last=z + pyo.exp(z) == x - y)


def without_a_root():
    """Intervals can't see that the second block has none."""
    m, a, x, y = model(a=(0, 9), x=FREE, y=FREE)
    require(m, first=a + pyo.log(a) == 1, left=x * y + x**3 == a, right=x * y + x**3 == 2 * a**2)
    return m


def values(m):
    return [variable.value for variable in m.component_data_objects(pyo.Var)]


def test_it_needs_no_values_and_reports_the_blocks():
    report = ipresolve.initialize(m := circle())
    assert report.converged and values(m) == pytest.approx([4, 3, 0], abs=1e-9)
    found = [sorted(item.name for item in (*b.variables, *b.constraints)) for b in report.blocks]
    assert found == [["area", "ring", "x", "y"], ["last", "z"]]
    assert all(block.method in str(report) for block in report.blocks) and report.held == []


def test_only_values_change():
    m = circle()
    m.cost = pyo.Objective(expr=m.x)
    before = [(v.bounds, v.fixed) for v in m.component_data_objects(pyo.Var)]
    assert ipresolve.initialize(m).converged and m.cost.active and m.ring.active
    assert [(v.bounds, v.fixed) for v in m.component_data_objects(pyo.Var)] == before


def test_a_solution_stays_where_it_is():
    m, x = model(x=FREE)
    for root in (-3, 1, 2):
        x.value = root
        m.del_component("cubic")
        ipresolve.initialize(require(m, cubic=(x + 3) * (x - 1) * (x - 2) == 0))
        assert x.value == root


def test_a_failure_names_its_block_and_changes_nothing():
    report = ipresolve.initialize(m := without_a_root())
    assert not report.converged and values(m) == [None] * 3
    assert [block.method is None for block in report.blocks] == [False, True]
    for words in ("No value was changed", "Its variables: ", "left", "right", "misses by"):
        assert words in str(report)


def test_a_failure_comes_as_data_and_as_a_page():
    report = ipresolve.initialize(without_a_root())
    found = json.loads(json.dumps(report.to_dict(), allow_nan=False))
    assert found["converged"] is False and found["explanation"] is None
    assert sorted(found["failure"]["constraints"]) == ["left", "right"]
    for page in (report.to_html(), report._repr_html_()):
        assert found["failure"]["residuals"][0] in page and "Held" not in page
    assert max(map(len, str(report).splitlines())) <= 80


def test_a_long_list_of_held_variables_is_cut_only_in_the_text():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(30), initialize=1)
    report = ipresolve.initialize(require(m, total=sum(x**3 for x in m.x.values()) == 37))
    assert [entry["variable"] for entry in report.to_dict()["held"]] == [
        v.name for v in report.held
    ]
    assert "(29 variables)" in str(report) and "17 more" in str(report)


def test_partial_loads_what_was_reached_and_what_does_not_need_the_failure():
    m = without_a_root()
    m.free, m.cut_off = pyo.Var(), pyo.Var()
    require(m, aside=m.free**3 + m.free == 2 * m.a, after=m.cut_off**3 + m.cut_off == m.x)
    assert not ipresolve.initialize(m, partial=True).converged
    assert (m.a.value, m.free.value) == pytest.approx((1, 1)) and m.cut_off.value is None


def test_a_bound_in_the_way_is_named():
    m, x = model(x=(0, 2))
    report = ipresolve.initialize(require(m, row=x**3 + x == 30))
    assert not report.converged and "needs x at 3, beyond its upper bound 2" in str(report)
    assert "Presolve proves that there is no solution" in str(report)
    assert report.to_dict()["explanation"]["constraints"] == ["row"]


def test_the_variable_that_has_a_value_is_held():
    for name, wanted in ("x", [2, 8]), ("y", [2 ** (1 / 3), 2]):
        m, x, y = model(x=(0, 9), y=FREE)
        m.component(name).value = 2
        report = ipresolve.initialize(require(m, cube=y == x**3))
        assert [v.name for v in report.held] == [name] and values(m) == pytest.approx(wanted)
        assert f"{name} at 2" in str(report) and not m.component(name).fixed


@pytest.mark.parametrize("default", [1, {0: 1}, lambda block, index: 1])
def test_a_value_that_was_set_beats_one_that_was_declared(default):
    m = pyo.ConcreteModel()
    m.state, m.setting = pyo.Var([0], initialize=default), pyo.Var(initialize=1)
    m.setting.value = 8
    report = ipresolve.initialize(require(m, cube=m.state[0] ** 3 == m.setting))
    assert [v.name for v in report.held] == ["setting"] and m.state[0].value == pytest.approx(2)


def test_among_defaults_a_design_variable_is_held_rather_than_a_state():
    m = pyo.ConcreteModel()
    m.area, m.streams = pyo.Var(initialize=4), pyo.Block([1, 2])
    for stream in m.streams.values():
        stream.flow = pyo.Var(initialize=1)
    first, second = (stream.flow for stream in m.streams.values())
    require(m, law=first**3 + first == 2.5 * m.area, balance=second == 2 * first)
    assert [v.name for v in ipresolve.initialize(m).held] == ["area"]


def test_hold_takes_indexed_variables():
    m = pyo.ConcreteModel()
    m.u, m.x = pyo.Var([1, 2], initialize=8), pyo.Var([1, 2], initialize={1: 5, 2: 6})
    m.cube = pyo.Constraint([1, 2], rule=lambda m, i: m.x[i] ** 3 == m.u[i])
    assert ipresolve.initialize(m, m.u).converged and values(m) == pytest.approx([8, 8, 2, 2])


def test_integers_are_held_at_whole_values():
    m, n, x = model(n=(0, 9), x=(0, 9))
    n.set_value(3.8)
    n.domain = pyo.Integers
    assert ipresolve.initialize(require(m, square=x**2 == n)).converged
    assert values(m) == pytest.approx([4, 2])


@pytest.mark.parametrize(
    ("keywords", "error", "words"),
    [
        (lambda m: {"hold": [m.x]}, ValueError, "x, which has no value"),
        (lambda m: {"hold": [circle().x]}, ValueError, "another model"),
        (lambda m: {"hold": "x"}, TypeError, "hold"),
        (lambda m: {"timelimit": -1}, ValueError, "timelimit"),
        (lambda m: {"solver": "no_such_solver"}, ApplicationError, "no_such_solver"),
    ],
)
def test_bad_input_names_its_cause(keywords, error, words):
    with pytest.raises(error, match=words):
        ipresolve.initialize(m := circle(), **keywords(m))
    assert values(m) == [None] * 3


def test_too_many_equations_are_named():
    m = circle()
    report = ipresolve.initialize(require(m, extra=m.x * m.y**2 - m.x**2 * m.y == -11))
    assert not report.converged and values(m) == [None] * 3
    assert all(name in str(report) for name in ("ring", "area", "extra"))


def test_a_redundant_equation_does_no_harm():
    m = circle()
    assert ipresolve.initialize(require(m, extra=m.x * m.y**2 == 36)).converged
    assert violation(m) < 1e-9


def test_an_inequality_chooses_the_root():
    m, x = model(x=FREE)
    x.value = 3
    require(m, roots=x**2 + x == 6, side=x**3 - x <= 0)
    assert ipresolve.initialize(m).converged and x.value == pytest.approx(-3)


def test_an_inequality_that_the_held_values_violate_is_named():
    m, x, y = model(x=FREE, y=FREE)
    x.value = 3
    report = ipresolve.initialize(require(m, curve=y == x**2, cap=y <= 4), hold=x)
    assert report.converged and y.value == 9 and "violates cap" in str(report)


def test_a_complementarity_that_the_held_values_violate_is_named():
    m, x, y = model(x=(0, None), y=FREE)
    m.pair, x.value = Complementarity(expr=complements(x >= 0, y + x >= 1)), 2
    pyo.TransformationFactory("mpec.nl").apply_to(require(m, curve=y == x**2))
    report = ipresolve.initialize(m, hold=x)
    assert report.converged and "violates" in str(report) and "pair" in str(report)


def test_a_chain_is_held_at_its_head():
    assert [v.name for v in ipresolve.initialize(shapes.nonlinear_chain(50)).held] == ["x[0]"]


def test_the_time_limit_ends_it():
    report = ipresolve.initialize(m := circle(), timelimit=1e-9)
    assert not report.converged and "ran out of time" in str(report) and m.x.value is None


def test_tee_prints_the_report(capsys):
    report = ipresolve.initialize(circle(), tee=True)
    assert capsys.readouterr().out == f"{report}\n"


def test_a_model_without_equations():
    assert ipresolve.initialize(pyo.ConcreteModel()).converged


def test_a_block_of_a_model_and_a_kernel_block():
    outer = pyo.ConcreteModel()
    outer.part, outer.other = circle(), without_a_root()
    assert ipresolve.initialize(outer.part).converged and outer.other.a.value is None
    block = pmo.block()
    block.x = pmo.variable(lb=0)
    block.row = pmo.constraint(block.x + pyo.log(block.x) == 1)
    assert ipresolve.initialize(block).converged and block.x.value == pytest.approx(1)


def test_a_function_in_python():
    m, x, y = model(x=(0, 9), y=(0, 9))
    m.f = pyo.ExternalFunction(lambda a, b: math.hypot(a, b))
    require(m, length=m.f(x, y) == 5, slope=3 * x**3 == 4 * x**2 * y, apart=x >= 1)
    assert ipresolve.initialize(m).converged and values(m) == pytest.approx([4, 3])


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_a_compiled_function(solver, tmp_path):
    source, library = Path(__file__).with_name("cube.c"), tmp_path / "cube.so"
    subprocess.run(["cc", "-shared", "-fPIC", source, "-o", library], check=True)
    m, x, y = model(x=(0, 9), y=FREE)
    m.f = pyo.ExternalFunction(library=str(library), function="scaled")
    require(m, curve=m.f("twice", x) + x == 18, after=y == m.f("once", x))
    assert ipresolve.initialize(m).converged and values(m) == pytest.approx([2, 8])


@pytest.mark.parametrize("build", [shapes.nonlinear_chain, shapes.ring, shapes.flashes])
def test_long_models_without_values(build):
    m = build(2500)
    for variable in m.component_data_objects(pyo.Var):
        variable.value = variable.value if variable.fixed else None
    assert ipresolve.initialize(m).converged and violation(m) < 1e-6
