"""Points whose residuals are small, but which are not what the user must be given."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import brentq

import ipresolve
from ipresolve.formats.pyomo.reader import read_model
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.problem.prepare import prepare
from ipresolve.solving.judge.verdict import Judge
from tests.solving.fakes import fake_solver
from tests.support import FREE, model, require

PRODUCT = 2e-19


def verdict_at(m):
    raw, _ = read_model(m, None)
    return Judge(prepare(raw)).verdict(raw.variables["start"], Tolerances.exactly(1e-6))


@pytest.mark.parametrize(
    ("gap", "error", "holds"),
    [(1e-13, 9, False), (1e-13, 0, False), (1e-8, 1e-3, False), (1e-6, 0, True), (9, 0, True)],
)
def test_a_log_mean_holds_only_where_it_has_digits(gap, error, holds):
    m, a, b, mean = model(a=FREE, b=FREE, mean=FREE)
    a.value, b.value = 30 + gap, 30
    formula = (a - b) / pyo.log(a / b)
    mean.value = formula() + error
    assert verdict_at(require(m, law=mean == formula)).holds == holds


def test_a_difference_of_large_numbers_is_no_noise():
    m, a, b = model(a=FREE, b=FREE)
    a.value, b.value = 1e9, 1e9 + 1e-6
    assert verdict_at(require(m, same=1e8 * pyo.atan(a - b) == 0)).holds


def salt():
    """A sparingly soluble one, beside a common ion."""
    m, metal, ion, added = model(metal=(0, 1), ion=(0, 1), added=(0, 1))
    metal.value = ion.value = 1e-5
    added.fix(1e-9)
    return require(m, product=metal * ion == PRODUCT, charge=ion + ion**3 == metal + added)


def dissolved(added):
    return brentq(lambda x: x * (x + added) / PRODUCT - 1, 0, 1e-8, xtol=1e-40)


@pytest.mark.parametrize("newton", [True, False])
def test_a_tiny_row_is_solved_to_its_own_size(solver, newton):
    results = ipresolve.solve(m := salt(), newton=newton, tighten=False)
    assert pyo.check_optimal_termination(results)
    assert m.metal.value == pytest.approx(dissolved(1e-9), rel=1e-6, abs=0)


def test_so_it_is_in_a_sweep_and_by_troubleshoot(solver):
    m, amounts = salt(), [1e-9, 1e-8, 1e-6, 1e-3]
    found = [point[m.metal] for point in ipresolve.sweep(m, [(m.added, amounts)], [m.metal])]
    assert found == pytest.approx(list(map(dissolved, amounts)), rel=1e-6, abs=0)
    ipresolve.troubleshoot(m).load()
    assert m.metal.value == pytest.approx(dissolved(1e-9), rel=1e-6, abs=0)


def test_an_optimum_that_hinges_on_a_tiny_row(ipopt):
    m, h, oh, dose = model(h=(1e-20, 1), oh=(1e-20, 1), dose=(-9, 9))
    h.value, oh.value, dose.value = 1e-4, 1e-4, 0
    m.cost = pyo.Objective(expr=(pyo.log10(h) + 5) ** 2 + (pyo.log10(oh) + 7) ** 2 + dose**2)
    ipresolve.solve(require(m, water=h * oh == 1e-14), tighten=False)
    assert [math.log10(h.value), math.log10(oh.value)] == pytest.approx([-6, -8], abs=1e-4)


def test_a_point_that_cannot_be_improved_is_still_returned(ipopt):
    m, x = model(x=(0, None))
    x.value = 1
    assert pyo.check_optimal_termination(
        ipresolve.solve(require(m, row=pyo.exp(-x) / x == 0), tighten=False)
    )


@pytest.mark.parametrize("sense", [1, -1])
def test_a_sweep_leaves_a_saddle_along_its_constraints(solver, sense):
    m, a, b, c, push = model(a=(-3, 3), b=(-3, 3), c=(-3, 3), push=FREE)
    a.value = b.value = c.value = 0
    push.fix(1)
    # The objective alone is convex: it is the row's curvature that turns.
    m.energy = pyo.Objective(expr=sense * (a**4 + b**2 + c), sense=sense)
    require(m, lift=pyo.sinh(c) == pyo.sinh(push * a**2))
    points = ipresolve.sweep(m, [(push, [1, 0.4, -0.4, -1])], {"energy": sense * m.energy.expr})
    assert [point["energy"] for point in points] == pytest.approx([0, 0, -0.04, -0.25], abs=1e-6)


@pytest.mark.parametrize(
    ("goal", "is_kept"),
    [
        (None, True),
        (lambda x, y: x + y, True),
        (lambda x, y: -x - y, False),
        (lambda x, y: x, False),
    ],
)
def test_a_start_is_kept_if_it_is_a_solution(goal, is_kept, tmp_path):
    m, x, y = model(x=FREE, y=FREE)
    x.value = y.value = -1
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    if goal:
        m.goal = pyo.Objective(expr=goal(x, y))
    require(m, circle=x**2 + y**2 == 2)
    results = ipresolve.solve(m, fake_solver(tmp_path, "answer(7, 400)"), initialize=False)
    assert pyo.check_optimal_termination(results) == is_kept
    assert x.value == (-1 if is_kept else 7)
    if is_kept:
        assert m.dual[m.circle] == pytest.approx(-0.5 if goal else 0)


def solved_by(name, m, **given):
    if name == "sweep":
        return ipresolve.sweep(m, [(m.p, [4])], [m.y], **given)[0][m.y]
    found = getattr(ipresolve, name)(m, **given)
    if name in ("troubleshoot", "find_solutions"):
        (found if name == "troubleshoot" else found[0]).load()
    return m.y.value


@pytest.mark.parametrize("name", ["solve", "initialize", "troubleshoot", "find_solutions", "sweep"])
def test_every_entry_point_takes_the_same_keywords(name):
    m, x, y = model(x=(0, 9), y=(0, 9))
    x.value, y.value, m.p = 2, 3, pyo.Param(initialize=4, mutable=True)
    require(m, row=x * (y + y**3) == m.p)
    given = {"hold": [x], "keep": [y], "fallback": False, "feasibility_tolerance": 1e-5}
    assert solved_by(name, m, **given) == pytest.approx(1)
    assert (x.value, x.fixed) == (2, False)


@pytest.mark.parametrize("name", ["solve", "initialize", "troubleshoot", "find_solutions", "sweep"])
def test_the_tolerance_decides_what_is_feasible(name):
    m, y = model(y=(0, 1))
    m.p = pyo.Param(initialize=4, mutable=True)
    require(m, row=3.9996 * y == m.p)
    assert solved_by(name, m, feasibility_tolerance=1e-3) == pytest.approx(1, abs=2e-4)
    assert not np.isfinite(ipresolve.sweep(m, [(m.p, [4])], [y])[0][y])


def test_a_start_that_is_only_stationary_is_not_kept_as_an_optimum(tmp_path):
    m, x, y = model(x=(0, None), y=(0, None))
    x.value = y.value = 0
    m.area = pyo.Objective(expr=x * y, sense=pyo.maximize)
    results = ipresolve.solve(require(m, fence=x + y <= 4), fake_solver(tmp_path, "answer(0, 500)"))
    assert not pyo.check_optimal_termination(results)


@pytest.mark.parametrize("offset", [0, 1e7])
def test_a_sweep_leaves_a_maximum_however_large_the_objective_is(offset):
    m, x = model(x=FREE)
    x.value, m.duty = 0.5, pyo.Param(initialize=-2, mutable=True)
    m.energy = pyo.Objective(expr=offset + x**4 - 2 * m.duty * x**2)
    points = ipresolve.sweep(m, [(m.duty, [-2, -1, 1, 4])], [x])
    assert [abs(point[x]) for point in points] == pytest.approx([0, 0, 1, 2], abs=1e-3)


@pytest.mark.parametrize("count", [6, 10, 21])
def test_a_sweep_keeps_to_its_branch_where_another_comes_close(count):
    m, x = model(x=FREE)
    x.value, m.tilt, tilts = 1, pyo.Param(initialize=-1, mutable=True), np.linspace(-1, 1, count)
    points = ipresolve.sweep(require(m, gap=x**2 == m.tilt**2 + 1e-3), [(m.tilt, tilts)], [x])
    assert [point[x] for point in points] == pytest.approx(np.sqrt(tilts**2 + 1e-3))
