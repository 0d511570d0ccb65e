"""Points at which the problem that all points share would give another answer than `solve`."""

import math

import pyomo.environ as pyo
import pytest

import ipresolve
from cases.models import stubborn
from tests.solving.fakes import fake_solver
from tests.support import FREE, model, require


def with_input(value, **bounds):
    m, *variables = model(**bounds)
    m.p = pyo.Param(initialize=value, mutable=True)
    return m, *variables


@pytest.mark.parametrize("solver", [None, "highs"])
@pytest.mark.parametrize("kind", ["switch", "twins"])
def test_an_input_that_takes_an_equation_away_frees_the_objective(kind, solver):
    m, x, y = with_input(2, x=(0, 4), y=(0, 9))
    rows = (
        {"a": (m.p - 1) * x == 0} if kind == "switch" else {"a": x + y == 4, "b": m.p * x + y == 4}
    )
    require(m, **rows).cost = pyo.Objective(expr=x, sense=pyo.maximize)
    points = ipresolve.sweep(m, [(m.p, [1, 2, 3])], [x], solver=solver)
    assert [point[x] for point in points] == pytest.approx([4, 0, 0], abs=1e-6)


def test_a_point_at_which_the_objective_is_undefined_is_not_optimal():
    m, x = with_input(1, x=FREE)
    require(m, a=x == m.p).cost = pyo.Objective(expr=x**0.5)
    statuses = [point.status for point in ipresolve.sweep(m, [(m.p, [1, -2])], [x])]
    assert statuses[0] == "optimal" != statuses[1]


def test_a_bound_that_is_infinite_for_now():
    m, x = with_input(math.inf, x=FREE)
    x.setub(m.p)
    m.cost = pyo.Objective(expr=(x - 2) ** 2)
    points = ipresolve.sweep(m, [(m.p, [1, 3])], [x])
    assert [point[x] for point in points] == pytest.approx([1, 2], abs=1e-6)


@pytest.mark.parametrize("warm_start", [True, False])
def test_a_variable_that_nothing_uses_keeps_its_value_or_its_lack_of_one(warm_start):
    m, x, idle, blank = with_input(3, x=FREE, idle=FREE, blank=FREE)
    require(m, a=x**3 + x == m.p)
    idle.value, blank.value = 0, None
    idle.setlb(m.p)
    points = ipresolve.sweep(m, [(m.p, [-1, 3])], [idle, blank], warm_start=warm_start)
    assert all(point[idle] == 0 and math.isnan(point[blank]) for point in points)


def test_the_reason_has_the_last_words_of_a_solver_that_crashed(tmp_path):
    m, x = with_input(1, x=FREE)
    m.cost = pyo.Objective(expr=(x - m.p) ** 2)
    solver = fake_solver(tmp_path, "print('no licence\\n'); sys.exit(3)")
    assert ipresolve.sweep(m, [(m.p, [1])], [], solver=solver)[0].reason.endswith("no licence")


def test_a_slice_gives_outputs_and_a_misspelt_one_is_no_path():
    m, _ = with_input(1, x=FREE)
    m.y = pyo.Var([1, 2])
    m.rule = pyo.Constraint([1, 2], rule=lambda m, i: m.y[i] == i * m.p)
    points = ipresolve.sweep(m, [(m.p, [1, 2])], m.y[:])
    assert points[1]["y[2]"] == 4
    with pytest.raises(KeyError, match="typo"):
        points.plot("typo")


def test_a_hard_point_gets_short_tries_first_and_the_users_limit_last(tmp_path):
    m, x = with_input(1, x=FREE)
    m.cost = pyo.Objective(expr=(x - m.p) ** 4)  # Newton's method is too slow on this.
    script = f"""
if not os.path.exists(log := {str(tmp_path / "log")!r}):
    open(log, "w"), answer(1), sys.exit()
print(*(word[9:] for word in sys.argv if word.startswith("max_iter")), file=open(log, "a"))
answer(1, 400)"""
    solver = fake_solver(tmp_path, script).rename(tmp_path / "pounce")
    points = ipresolve.sweep(m, [(m.p, [1, 2])], [], solver=solver, options={"max_iter": 500})
    limits = list(map(int, (tmp_path / "log").read_text().split()))
    assert [point.status for point in points] == ["optimal", "failed"]
    assert (limits[0], limits[-1]) == (40, 500) and set(limits) == {40, 100, 500}


@pytest.mark.parametrize("count", [1, 40, 200])
def test_a_sweep_crosses_a_turning_point_to_the_other_branch(ipopt, count):
    m = stubborn.reactor_ring(count, 290)
    points = ipresolve.sweep(m, [(m.coolant, [290, 302, 305, 308, 311])], [m.t[0]])
    found = [point[m.t[0]] for point in points]
    assert found == pytest.approx([312.7, 328.7, 378.1, 381.7, 384.9], abs=0.1)
