"""Newton's method on the optimality conditions."""

import gc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import ipresolve
from ipresolve.formats.pyomo.reader import read_model
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.numerics.saddle import SaddleMatrix
from ipresolve.problem.prepare import prepare
from ipresolve.runtime.budget import within
from ipresolve.solving.judge.verdict import Judge
from ipresolve.solving.parametric.follower import follow_optimum


def followed(m):
    raw, source = read_model(m, None)
    judge, sign = Judge(prepare(raw)), -1.0 if source.maximises[0] else 1.0
    found = follow_optimum(judge, raw.variables["start"], None, sign, Tolerances.exactly(1e-9))
    if found is not None:
        source.load(found.verdict.evaluation.point)
    return found


def model(starts, bounds=(None, None)):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(starts)), bounds=bounds, initialize=dict(enumerate(starts)))
    m.c = pyo.ConstraintList()
    return m


def values(m):
    return np.array([x.value for x in m.x.values()])


@given(st.integers(0, 10**6))
def test_a_projection_is_found_exactly(seed):
    """Onto a cone, for which least squares with signs gives the answer."""
    random = np.random.default_rng(seed)
    matrix, target = np.eye(4) + 0.2 * random.normal(size=(4, 4)), random.normal(size=4)
    m = model(random.uniform(0, 1, 4).round(0), (0, None))
    m.o = pyo.Objective(
        expr=sum(
            (row @ list(m.x.values()) - aim) ** 2 for row, aim in zip(matrix, target, strict=True)
        )
    )
    assert followed(m) is not None
    assert values(m) == approx(scipy.optimize.nnls(matrix, target)[0], abs=1e-8)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_multipliers_have_ipopts_signs(sense):
    m, sign = model([0.6, 0.7, 0.1], (0, None)), int(sense)
    m.c.add(m.x[0] ** 2 + m.x[1] ** 2 <= 1)
    m.o = pyo.Objective(
        expr=sign * (m.x[2] ** 2 + 3 * m.x[2] - m.x[0] - m.x[1] + 0.1 * (m.x[0] - m.x[1]) ** 2),
        sense=sense,
    )
    m.x[0], m.x[1] = 0.6, 0.8
    found = followed(m).multipliers
    assert values(m) == approx([0.5**0.5, 0.5**0.5, 0])
    assert found.rows == approx([-sign * 0.5**0.5]) and sorted(sign * found.lower) == approx(
        [0, 0, 3]
    )


@pytest.mark.parametrize(
    "objective",
    [
        lambda x: x[0] ** 2 - x[1] ** 2,
        lambda x: x[0] * x[1],
        lambda x: x[0] ** 2 + x[1] ** 3,
        lambda x: -(x[0] ** 2) - x[1] ** 2,
    ],
)
@pytest.mark.parametrize("bounds", [(None, None), (-1, 0)])
def test_no_saddle_is_accepted_even_at_a_bound(objective, bounds):
    m = model([0, 0], bounds)
    m.o = pyo.Objective(expr=objective(m.x))
    assert followed(m) is None


def test_curvature_counts_only_along_the_rows():
    m = model([0.1, 0.3])
    m.c.add(m.x[1] == 0.5 * m.x[0])
    m.o = pyo.Objective(expr=(m.x[0] - 1) ** 2 - m.x[1] ** 2)
    assert followed(m) and values(m) == approx([4 / 3, 2 / 3])


def test_the_curvature_of_a_row_counts():
    m = model([0, 1])
    m.c.add(m.x[1] == 1 - 2 * m.x[0] ** 2)
    m.o = pyo.Objective(expr=m.x[0] ** 2 + m.x[1])
    assert followed(m) is None


@pytest.mark.parametrize("start", [0.5, 1])
def test_inputs_that_are_tied_saturate_together(start):
    m = model([start] * 3 + [0], (None, 1))
    m.c.add(m.x[0] == m.x[1])
    m.c.add(m.x[1] == m.x[2])
    m.c.add(m.x[0] + m.x[2] <= 2)
    m.c.add(m.x[3] == 0.5 * m.x[1])
    m.o = pyo.Objective(expr=sum((x - 2) ** 2 for x in m.x.values()))
    assert followed(m) and values(m) == approx([1, 1, 1, 0.5])


def test_a_redundant_equation():
    m = model([0.3, 0.6])
    m.c.add(m.x[0] + m.x[1] == 1)
    m.c.add(2 * m.x[0] + 2 * m.x[1] == 2)
    m.o = pyo.Objective(expr=m.x[0] ** 2 + 3 * m.x[1] ** 2)
    assert followed(m) and values(m) == approx([0.75, 0.25])


def test_a_cost_that_a_solver_has_left_just_above_zero():
    """It has no curvature, and no size by which to tell that its bound is active."""
    m = model([1.2, 1e-3, 1e-3], (0, None))
    m.c.add(m.x[1] == m.x[2])
    m.o = pyo.Objective(expr=(m.x[0] - 1) ** 2 + 1e-6 * m.x[1])
    assert followed(m) and values(m) == approx([1, 0, 0], abs=1e-12)


def test_an_infeasible_problem():
    m = model([1, 1], (0, 1))
    m.c.add(m.x[0] + m.x[1] >= 2.001)
    m.o = pyo.Objective(expr=m.x[0] ** 2 + m.x[1] ** 2)
    assert followed(m) is None


@pytest.mark.usefixtures("ipopt")
def test_a_sweep_follows_an_optimum_onto_its_bound(monkeypatch):
    m = model([1, 1], (0, 1.5))
    m.p = pyo.Param(initialize=1, mutable=True)
    m.c.add(m.x[1] == pyo.log(1 + m.x[0]))
    m.o = pyo.Objective(expr=(m.x[0] - m.p) ** 2 + (m.x[1] - pyo.log(1 + m.p)) ** 2)
    monkeypatch.setattr("ipresolve.solving.parametric.warm.run_template", None)
    points = np.linspace(1, 2, 8)
    found = ipresolve.sweep(m, [(m.p, points)], [m.x[0]])
    assert [point[m.x[0]] for point in found] == approx(points.clip(max=1.5), abs=1e-6)


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_it_may_die_in_another_thread_than_it_worked_in():
    m = model([0.0])
    m.o = pyo.Objective(expr=(m.x[0] - 1) ** 2)
    judge = Judge(prepare(read_model(m, None)[0]))
    with ThreadPoolExecutor(1) as pool:
        found = pool.submit(follow_optimum, judge, np.zeros(1), None, 1.0, Tolerances.exactly(1e-9))
        assert found.result().verdict.solution == approx([1])
        del judge, found
        gc.collect()


def test_under_a_time_limit_a_dense_row_is_followed():
    m = model([0.0] * 3000)
    m.c.add(sum(m.x.values()) == 3000)
    m.o = pyo.Objective(expr=sum(x**2 for x in m.x.values()))
    with within(60):
        assert followed(m) is not None
    assert values(m) == approx(1)


def test_a_factorisation_that_would_fill_in_is_not_begun_with_little_time():
    size, chain = 20_000, np.arange(20_000)
    leaps = np.sort(np.random.default_rng(0).integers(size, size=(2, 3 * size)), axis=0)
    with within(5):
        assert SaddleMatrix(chain[1:], chain[:-1], size, size).fits_time_limit()
        assert not SaddleMatrix(leaps[1], leaps[0], size, size).fits_time_limit()
