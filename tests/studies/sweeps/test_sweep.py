import math
import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pandas
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from distributed import Client, LocalCluster
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.common.collections import ComponentMap

import ipresolve
from cases.models import control, flowsheets
from ipresolve.backends.process import find_executable
from ipresolve.studies.sweeps import frontier
from tests.solving.fakes import fake_solver
from tests.studies.sweeps.checks import assert_right, assert_swept, grid, tank
from tests.support import model, require

HAND_OVER = f"os.execv({find_executable(None)!r}, sys.argv)"


def market():
    """Convex, with inputs in the objective, a row, a bound and both sides of a range."""
    m, x, y, z = model(x=(0, None), y=(0, 5), z=(None, None))
    m.p, m.q = (pyo.Param(initialize=2, mutable=True) for _ in range(2))
    x.setub(2 * m.p)
    m.cost = pyo.Objective(expr=(x - 3) ** 2 + (y - m.q) ** 2 + z**2)
    return require(m, tie=z == x - m.q * y, band=(m.q - 1, x + y, m.p + 1), pin=(y, m.q / 2))


def counting(folder):
    """A real solver that leaves a file for each of its runs."""
    script = f"open({str(folder)!r} + f'/{{os.getpid()}}.run', 'w'); {HAND_OVER}"
    return fake_solver(folder, script), lambda: len(list(folder.glob("*.run")))


def test_a_grid_leaves_the_model_alone(solver):
    m = tank()
    points = ipresolve.sweep(m, ComponentMap(grid(m)), [m.level])
    assert_right(m, points)
    assert (m.feed.value, m.valve.value, m.level.value) == (1, 1, 1)
    assert "can't hold" in points[6].reason and "7 optimal, 1 infeasible" in str(points)


def test_neither_newtons_points_nor_refuted_ones_start_a_solver(tmp_path):
    m, (solver, runs) = tank(), counting(tmp_path)
    points = ipresolve.sweep(
        m, [(m.feed, [1 + n / 10 for n in range(40)])], [m.level], solver=solver
    )
    assert [point.status for point in points[22:]] == ["infeasible"] * 18
    assert runs() <= 2 and all(0 < point.iterations < 10 for point in points[1:19])


def test_a_refuted_region_of_an_optimisation(tmp_path):
    m, (solver, runs) = market(), counting(tmp_path)
    points = ipresolve.sweep(m, [(m.p, [1, 2, 3]), (m.q, [2, 7, 9])], [m.x], solver=solver)
    assert runs() == [point.status for point in points].count("optimal") == 3


@settings(max_examples=8)
@given(
    st.lists(st.tuples(st.floats(-1, 4), st.floats(0, 6)), min_size=1, max_size=6), st.booleans()
)
def test_each_point_is_what_a_fresh_solve_gives(samples, is_warm):
    m = market()
    table = pandas.DataFrame(
        [[round(x, 1) + 0.013 for x in row] for row in samples], columns=["p", "q"]
    )
    for point in ipresolve.sweep(m, table, [m.x, m.cost], warm_start=is_warm):
        fresh = market()
        fresh.p, fresh.q = point["p"], point["q"]
        assert point.status == str(ipresolve.solve(fresh).solver.termination_condition)
        if point.status == "optimal":
            assert [point[m.x], point[m.cost]] == pytest.approx(
                [fresh.x.value, fresh.cost()], abs=1e-4
            )


def test_a_warm_start_follows_its_branch_and_a_cold_one_does_not():
    m, x = model(x=(-20, 20))
    m.shift = pyo.Param(initialize=0, mutable=True)
    x.value = 1
    require(m, roots=(x - m.shift) ** 2 == 1)
    inputs = [(m.shift, [n / 4 for n in range(13)])]
    assert ipresolve.sweep(m, inputs, [x])[-1][x] == pytest.approx(4)
    assert ipresolve.sweep(m, inputs, [x], warm_start=False)[-1][x] == pytest.approx(2)


def test_multipliers_make_the_later_points_quicker(ipopt, monkeypatch):
    monkeypatch.setattr("ipresolve.solving.parametric.warm.follow_optimum", lambda *_: None)
    m = control.furnace(10, 3)
    m.most = pyo.Param(initialize=1, mutable=True)
    m.heater.setub(m.most)
    points = ipresolve.sweep(m, [(m.most, [1 + n / 1000 for n in range(5)])], [])
    assert max(point.iterations for point in points[2:]) <= points[0].iterations / 3


def test_a_long_way_is_taken_in_steps(tmp_path):
    m, x = model(x=(None, None))
    m.p, x.value = pyo.Param(initialize=0, mutable=True), 0
    require(m, row=pyo.exp(x) + x == pyo.exp(m.p) + m.p)
    first = "'reduced' in stub and not os.path.exists(sys.argv[0] + '.used')"
    script = f"if {first}:\n    open(sys.argv[0] + '.used', 'w'); {HAND_OVER}\nanswer(0, 500)"
    points = ipresolve.sweep(m, [(m.p, [0, -40])], [x], solver=fake_solver(tmp_path, script))
    assert [point[x] for point in points] == pytest.approx([0, -40], abs=1e-6)


def test_a_zero_that_switches_a_domain_off():
    m, x = model(x=(-5, 5))
    m.on, x.value = pyo.Param(initialize=1, mutable=True), 1
    m.cost = pyo.Objective(expr=(x + 2) ** 2)
    require(m, row=m.on * pyo.log(x) >= -1)
    assert [p[x] for p in ipresolve.sweep(m, [(m.on, [1, 0])], [x])] == pytest.approx(
        [1 / math.e, -2], abs=1e-5
    )


def test_an_input_keeps_to_its_own_bounds_and_domain():
    m = tank()
    m.feed.domain, m.feed.bounds = pyo.Integers, (0, 2)
    points = ipresolve.sweep(m, [(m.feed, [1, 1.5, 2, 2.5, 3])], [])
    assert [point.status == "optimal" for point in points] == [True, False, True, False, False]


def test_one_bad_point_never_stops_the_rest():
    m = tank()
    m.level.setub(9 / pyo.sqrt(m.valve))
    points = ipresolve.sweep(m, [(m.valve, [1, -1, 0, 2])], [m.level])
    assert [point.status == "optimal" for point in points] == [True, False, False, True]
    assert points[1].status == "error" and points[1].reason and math.isnan(points[1][m.level])


def test_a_solver_that_hangs_or_crashes(tmp_path):
    m = market()
    for script, status in (("time.sleep(600)", "timeout"), ("sys.exit(3)", "error")):
        keywords = {"solver": fake_solver(tmp_path, script), "timelimit": 1}
        assert {p.status for p in ipresolve.sweep(m, [(m.p, [1, 2])], [], **keywords)} == {status}


def test_a_pyomo_solver_and_integers():
    m, x = model(x=(0, 9))
    m.cap, x.domain = pyo.Param(initialize=1, mutable=True), pyo.Integers
    m.cost = pyo.Objective(expr=x + 0.1 * m.cap, sense=pyo.maximize)
    m.y = pyo.Var(bounds=(0.2, 1))
    require(m, row=2 * x + m.y <= m.cap)
    points = ipresolve.sweep(m, [(m.cap, [3, 4.1, 4.5])], [x], solver="appsi_highs")
    assert [point[x] for point in points] == [1, 1, 2]


def test_a_kernel_model():
    m = pmo.block()
    m.p, m.x = pmo.parameter(1), pmo.variable(lb=0, value=1)
    m.row = pmo.constraint(body=m.x**2 + m.x, rhs=m.p)
    assert [p[m.x] for p in ipresolve.sweep(m, [(m.p, [2, 6])], [m.x])] == pytest.approx([1, 2])


def test_a_flowsheet(ipopt):
    m = flowsheets.reactor_loop()
    ipresolve.solve(m, initialize=True)
    fixed = next(v for v in m.component_data_objects(pyo.Var) if v.fixed and "flow_vol" in v.name)
    unknowns = [v for v in m.component_data_objects(pyo.Var) if not v.stale and not v.fixed]
    last = ipresolve.sweep(m, [(fixed, [fixed.value * f for f in (1, 1.1, 1.2)])], unknowns)[-1]
    fixed.fix(last[fixed])
    ipresolve.solve(m)
    assert [last[v] for v in unknowns] == pytest.approx([v.value for v in unknowns], 1e-5, 1e-5)


def test_starts_are_dropped_when_they_fill_the_memory(monkeypatch):
    monkeypatch.setattr(frontier, "_MAX_STORED_NUMBERS", 0)
    assert_swept(None)


def test_executors():
    with ThreadPoolExecutor(3) as pool:
        assert_swept(pool)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert_swept(pool)
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        assert_swept(client)


def test_a_call_that_keeps_failing_costs_only_its_point():
    class Choosy(ThreadPoolExecutor):
        def submit(self, call):
            return super().submit((lambda: 1 / 0) if call.message.inputs[0] == 2 else call)

    m = tank()
    with Choosy(1) as pool:
        points = ipresolve.sweep(m, [(m.feed, [1, 2, 2.5])], [], pool)
    assert [point.status for point in points] == ["optimal", "error", "optimal"]


def test_tables_and_pictures(tmp_path):
    m = tank()
    m.extra = pyo.Var([1, 2], initialize=7)
    points = ipresolve.sweep(m, grid(m), [m.level, -m.out, {"=sum": 2 * m.out}, m.extra])
    table = points.to_pandas()
    names = ["level", "- out", "=sum", "extra[1]", "extra[2]"]
    assert list(table) == ["feed", "valve", "status", *names, "iterations", "seconds", "reason"]
    assert points[2][-m.out] == pytest.approx(-2) and points[2]["=sum"] == table["=sum"][2]
    lines = points.to_csv(tmp_path / "t.csv").splitlines()
    assert ",'- out,'=sum," in lines[0] and lines[7].startswith("4.0,1.0,infeasible,,,")
    assert pandas.read_csv(tmp_path / "t.csv")["level"].count() == 7
    assert len(points.plot(tmp_path / "map.png").axes[0].collections) == 2
    assert len(points.plot(m.level, tmp_path / "level.png").axes) == 2
    line = ipresolve.sweep(m, grid(m)[:1], m.level).plot("level", tmp_path / "line.png")
    assert line.axes[0].get_ylabel() == "level"
    with pytest.raises(KeyError, match="out is neither"):
        points[0][m.out]


@pytest.mark.parametrize(
    ("arguments", "error", "text"),
    [
        (lambda m: ([(m.level, [1])], []), ValueError, "level is neither.*fix it"),
        (lambda m: ([(m.constant, [1])], []), ValueError, "mutable=True"),
        (lambda m: ([(m.feed, [])], []), ValueError, "feed has no values"),
        (lambda m: ([(m.feed, [1, math.nan])], []), ValueError, "value 1 of the input feed"),
        (lambda m: ([(m.feed, [1]), ("feed", [2])], []), ValueError, "twice"),
        (lambda m: ([(tank().feed, [1])], []), ValueError, "another model"),
        (lambda m: ({"fed": [1]}, []), ValueError, "'fed', which is not in"),
        (lambda m: ([m.feed], []), TypeError, "pairs"),
        (lambda m: ([], []), ValueError, "empty"),
        (lambda m: (grid(m), [m.drain]), TypeError, "not drain"),
        (lambda m: (grid(m), [], 2), TypeError, "Executor"),
    ],
)
def test_bad_input(arguments, error, text):
    m = tank()
    m.constant = pyo.Param(initialize=1)
    with pytest.raises(error, match=text):
        ipresolve.sweep(m, *arguments(m))


def test_a_keyword_that_only_solve_takes_is_named_as_such():
    m = tank()
    with pytest.raises(TypeError, match=r"newton is a keyword of ipresolve\.solve alone"):
        ipresolve.sweep(m, [(m.valve, [1])], [], newton=False)
