import math
import random

import pyomo.environ as pyo
import pytest
from hypothesis import example, given, settings
from pyomo.network import Arc, Port

import ipresolve
from cases.models import distillation, stubborn
from ipresolve.solving.initialization import ladder
from tests.presolve.test_soundness import SEEDS
from tests.random_models import RandomModel
from tests.support import FREE, model, require, violation


@pytest.mark.parametrize(
    ("residual", "start", "root"),
    [
        (lambda x: pyo.atan(x - 3) + 1e-3 * pyo.tanh(x - 3), 500, 3),
        (lambda x: pyo.log(x) + x - math.log(1e-12) - 1e-12, -4, 1e-12),
        (lambda x: pyo.exp(x) + x - math.exp(40) - 40, 0, 40),
        (lambda x: x**3 - 2 * x + 2, 0, -1.7692923542),  # Newton's steps go 0, 1, 0, ...
        (lambda x: pyo.sqrt(x - 7) + x - 13, None, 11),
    ],
)
def test_one_equation_from_a_bad_start(residual, start, root):
    m, x = model(x=FREE)
    x.value = start
    assert ipresolve.initialize(require(m, row=residual(x) == 0)).converged
    assert x.value == pytest.approx(root, rel=1e-8, abs=0)


def test_a_jump_is_no_root():
    m, x = model(x=FREE)
    require(m, row=pyo.Expr_if(x <= 1, x - 2, x) == 0)
    assert not ipresolve.initialize(m).converged


def test_a_recycle_without_a_purge_is_not_solved_by_huge_flows():
    m, mixed, back, share = model(mixed=(0, None), back=(0, None), share=(0, 1))
    require(m, mixer=mixed == 1 + back, splitter=back == share * mixed)
    require(m, control=share * (mixed + back) == mixed + back + 1e-3 * (1 - share) ** 3)
    assert not ipresolve.initialize(m).converged


@pytest.mark.parametrize("start", [None, 3])
def test_curves_that_meet_only_at_infinity(start):
    m, x, y = model(x=FREE, y=FREE)
    x.value = y.value = start
    require(m, inner=(x - y) * (x + y) == 1, outer=x**2 - y**2 == 2)
    assert not ipresolve.initialize(m, partial=True).converged
    assert violation(m) < 1.01


def test_sizes_that_lie_decades_apart():
    m, acid, base, pressure = model(acid=(0, 1), base=(0, 1), pressure=(0, None))
    require(m, water=acid * base == 1e-14, charge=(acid - base) * pressure == 1e4)
    require(m, gas=pressure * (1 + acid**2) == 1e7)
    assert ipresolve.initialize(m).converged
    assert acid.value * base.value == pytest.approx(1e-14, rel=1e-6, abs=0)


def test_it_goes_back_to_another_root():
    report = ipresolve.initialize(m := stubborn.two_roots())
    assert report.converged and m.x.value == pytest.approx(-3) and violation(m) < 1e-9
    assert "another root" in report.blocks[0].method


def chemostat(m, inflow):
    m.food, m.cells = pyo.Var(bounds=(0, None), initialize=10), pyo.Var(bounds=(0, None))
    growth = 2 * m.food / (1 + m.food) * m.cells
    require(m, eaten=10 - m.food == 2 * growth, grown=growth == m.cells - inflow)


def test_a_washed_out_reactor_is_passed_over():
    chemostat(m := pyo.ConcreteModel(), 0)
    m.cells.value = 0
    assert ipresolve.initialize(m).converged
    assert (m.food.value, m.cells.value) == pytest.approx((1, 4.5))


def test_a_recycle_is_started_up():
    m = pyo.ConcreteModel()
    m.tank, m.settler = tank, settler = pyo.Block(), pyo.Block()
    for unit in (tank, settler):
        unit.entering = pyo.Var(bounds=(0, None), initialize=1)
        unit.inlet = Port(initialize={"cells": unit.entering})
    chemostat(tank, tank.entering)
    settler.cells = pyo.Var(bounds=(0, None))
    require(settler, kept=settler.cells == 0.5 * settler.entering)
    for unit in (tank, settler):
        unit.outlet = Port(initialize={"cells": unit.cells})
    m.on = Arc(source=settler.outlet, destination=tank.inlet)
    m.back = Arc(source=tank.outlet, destination=settler.inlet)
    pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    tank.cells.value = 1e-3
    report = ipresolve.initialize(m)
    assert report.converged and tank.food.value == pytest.approx(1 / 3)
    assert ladder.RECYCLE in str(report)


def test_the_inner_solver_comes_last(solver, monkeypatch):
    def gives_up(square, block):
        yield ladder.RootResult(square.starts[block.variables], False)

    for name in ("newton", "least_squares", "relaxing", "homotopy", "search"):
        monkeypatch.setattr(ladder, f"_by_{name}", gives_up)
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(80), initialize=3)
    m.rows = pyo.Constraint(
        range(80), rule=lambda m, i: x[i] ** 3 - x[i] * x[i - 1 if i else 79] == 4
    )
    report = ipresolve.initialize(m)
    assert [block.method for block in report.blocks] == ["the inner solver"]
    assert violation(m) < 1e-8


def test_a_dynamic_column_is_simulated_with_its_controls_held():
    m = distillation.build(20)
    report = ipresolve.initialize(m)
    assert report.converged and report.held and violation(m) < 1e-6


@settings(max_examples=60)
@example(3241)  # Its only root is at a pole, on a bound.
@given(SEEDS)
def test_a_random_model_is_solved_or_left_alone(seed):
    m = RandomModel(random.Random(seed)).model
    before = [(variable, variable.value) for variable in m.x.values()]
    report = ipresolve.initialize(m)
    assert str(report)
    if not report.converged:
        assert all(variable.value == value for variable, value in before)
        return
    for row in m.rows.values():
        row.activate() if row.lb == row.ub else row.deactivate()
    assert violation(m) < 1e-4
