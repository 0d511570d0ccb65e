"""Each technique alone proves what propagation can't."""

import math
import os
import signal
import time
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest

import ipresolve
from ipresolve.presolve.strong import rounds
from ipresolve.presolve.strong.monotonicity import Monotonicity
from ipresolve.presolve.strong.newton import IntervalNewton
from ipresolve.presolve.strong.obbt import LinearProgram, Obbt
from ipresolve.presolve.strong.shaving import Shaving
from tests.presolve.postsolve.test_multipliers import assert_optimal, importing
from tests.support import FREE, model, names, require


@pytest.fixture
def only(monkeypatch):
    def run(m, *techniques, **options):
        ipresolve.run(pyo.ConcreteModel(), "strong")
        monkeypatch.setattr(rounds, "LANES", (techniques,))
        return ipresolve.run(m, "strong", None, **options)

    return run


def assert_sharpened(m, result, variable, exact, tolerance):
    assert ipresolve.run(m, method=None).bounds(variable) != pytest.approx(exact, abs=0.01)
    lower, upper = result.bounds(variable)
    assert lower <= exact[0] and exact[1] <= upper
    assert (lower, upper) == pytest.approx(exact, abs=tolerance)


@pytest.mark.parametrize("quadratic", [lambda x: x**2 - 2 * x, lambda x: (2 * x - 4) * x / 2])
def test_a_quadratic_has_its_exact_range_and_inverse(only, quadratic):
    m, x, y = model(x=(0, 3), y=FREE)
    assert_sharpened(m, only(require(m, curve=y == quadratic(x))), y, (-1, 3), 1e-12)
    x.bounds, y.bounds = FREE, (None, 8)
    assert_sharpened(m, only(m), x, (-2, 4), 1e-12)


@pytest.mark.parametrize("a", [1.5, 4])
def test_monotonicity_sharpens_both_ways(only, a):
    m, x, y = model(x=(0.25, 1), y=(None, 0.75))
    result = only(require(m, equilibrium=y == a * x / (1 + (a - 1) * x)), Monotonicity)
    assert_sharpened(m, result, y, (a / (3 + a), 0.75), 1e-12)
    assert result.bounds(x)[1] == pytest.approx(3 / (a + 3), abs=1e-12)


def test_probing_keeps_what_both_values_imply(only):
    m, on, x = model(on=FREE, x=(-9, 9))
    on.domain = pyo.Binary
    result = only(require(m, a=x >= 2 - 20 * on, b=x >= 3 - 20 * (1 - on)), Shaving)
    assert_sharpened(m, result, x, (2, 9), 1e-4)


def test_shaving_keeps_a_point_that_is_feasible_to_rounding(only):
    m, x = model(x=(-3, 3))
    assert 1 <= only(require(m, dip=x**3 - 3 * x <= -2 - 1e-9), Shaving).bounds(x)[1] < 1.5


def test_newton_contracts_a_loop_to_its_solution(only):
    m, x, y = model(x=(1.5, 2.5), y=(0.5, 1.5))
    require(m, a=x + y + 0.1 * x * y == 3.2, b=x - y + 0.1 * y * x == 1.2)
    assert_sharpened(m, only(m, IntervalNewton), x, (2, 2), 1e-9)


def test_the_relaxation_bounds_products_and_curves(only):
    m, x, y, z = model(x=(0, 2), y=(0, 2), z=FREE)
    require(m, area=z == x * y + pyo.exp(x) - 4 * x - y, fence=x + y <= 2)
    lower, upper = only(m, Obbt).bounds(z)
    grid = [a * b + math.exp(a) - 4 * a - b for a in np.linspace(0, 2, 99) for b in (0, 2 - a)]
    assert min(grid) - 1.5 < lower <= min(grid) and max(grid) <= upper < max(grid) + 1.5


def balances(factor=1, gap=1):
    m, x, y, z = model(x=FREE, y=FREE, z=(0, None))
    return require(
        m, need=factor * x + factor * y >= 3 * factor, room=x + y + z <= 3 - gap, idle=x <= 9 + z
    )


@pytest.mark.parametrize("factor", [1, 0.3])
def test_a_conflict_of_balances_is_explained(factor):
    m = balances(factor)
    assert ipresolve.run(m).status == "reduced"
    explanation = ipresolve.run(m, "strong").explanation
    assert sorted(row.name for row in explanation.constraints) == ["need", "room"]
    assert explanation.minimal and explanation.bounds == [(m.z, "lower", 0)]
    assert explanation.to_dict()["steps"][-1]["technique"] == "linear relaxation"
    assert "Adding up multiples of need and room" in str(explanation)
    assert explanation.to_dict()["specifications"][0]["must_reach"] == pytest.approx([-1], rel=1e-4)
    assert ipresolve.run(balances(factor, 1e-7), "strong").status == "reduced"


def test_nearly_parallel_rows_are_no_contradiction():
    m, x, y = model(x=FREE, y=FREE)
    result = ipresolve.run(require(m, a=x + y >= 3, b=x + (1 + 1e-10) * y <= 2), "strong")
    assert result.bounds(y)[1] >= Fraction(-1) / (Fraction(1 + 1e-10) - 1)


def test_wrong_multipliers_prove_nothing_wrong(only, monkeypatch):
    prove, noise = LinearProgram._prove, np.random.default_rng(0)
    monkeypatch.setattr(
        LinearProgram,
        "_prove",
        lambda self, y, *rest: prove(self, y * noise.uniform(0.9, 1.1, len(y)), *rest),
    )
    m, x, y = model(x=(-9, 9), y=(-9, 9))
    assert 1.5 <= only(require(m, a=x + y <= 2, b=x - y <= 1), Obbt).bounds(x)[1] < 3


def test_what_is_proven_feeds_the_reductions_and_the_multipliers():
    m, x, y, z = model(x=FREE, y=FREE, z=(0, None))
    m.objective = pyo.Objective(expr=(x - 5) ** 2 + y**2 - z)
    importing(require(m, need=x + y >= 3, room=2 * x + 2 * y + z <= 6))
    assert z in ipresolve.solve(m, tighten="strong").presolve.eliminated
    assert_optimal(m)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_the_cutoff_discards_only_worse_points(sense):
    m, x, y = model(x=FREE, y=(1, None))
    m.objective = pyo.Objective(expr=int(sense) * (x**2 + y), sense=sense)
    result = ipresolve.run(require(m, row=x * y <= 50), objective_cutoff=int(sense) * 5)
    assert result.bounds(x) == pytest.approx((-2, 2), rel=1e-5) and names(result.model) == ["row"]
    assert "objective_cutoff on objective" in str(ipresolve.run(m, objective_cutoff=0).explanation)


def test_an_interrupted_run_keeps_what_is_proven(only):
    class Interrupting(Shaving):
        def contract(self, snapshot, budget):
            time.sleep(0.3)  # So that the main thread is waiting for us.
            os.kill(os.getpid(), signal.SIGINT)
            while not budget.exhausted:
                pass
            return super().contract(snapshot, budget)

    m, x, y = model(x=(-9, 9), y=(-9, 9))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    result = only(require(m, a=x + y <= 2, b=x - y <= 1), Obbt, Interrupting, time_limit=60)
    signal.signal(signal.SIGINT, previous)
    assert result.stats.interrupted and result.bounds(x)[1] == 1.5


def test_no_time_means_the_default_bounds():
    assert ipresolve.run(balances(), "strong", time_limit=0).status == "reduced"
