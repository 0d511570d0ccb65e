"""A point that a solver calls optimal is tested, and is taken on to the optimum if it is none."""

import itertools
import math

import pyomo.environ as pyo
import pytest
from pyomo.opt import TerminationCondition
from pytest import approx

import ipresolve
from cases.models import awkward
from ipresolve.backends import ampl
from tests.solving.fakes import fake_solver
from tests.support import FREE, model, require


@pytest.fixture
def runs(monkeypatch):
    """The replies of the solver, as they come."""
    replies, run_on = [], ampl.run_on

    def noted(*arguments):
        replies.append(run_on(*arguments))
        return replies[-1]

    monkeypatch.setattr(ampl, "run_on", noted)
    return replies


def minimising(formula, bounds, start):
    m, x = model(x=bounds)
    x.value, m.cost = start, pyo.Objective(expr=formula(x))
    return m


@pytest.mark.parametrize(("heating", "cooling"), list(itertools.product([0.5, 1, 3], [1, 5])))
def test_a_complementarity_ends_no_worse_than_with_plain_ipopt(ipopt, runs, heating, cooling):
    plain, m = (awkward.either_duty(heating, cooling) for _ in range(2))
    pyo.SolverFactory(ipopt).solve(plain)
    assert not ipresolve.solve(m).cautions and len(runs) == 1
    assert m.cost() < plain.cost() + 1e-5
    assert m.cost() in (approx(3 * heating**2), approx(cooling**2))


@pytest.mark.parametrize(
    ("formula", "bounds", "start", "lowest"),
    [
        (pyo.cos, FREE, 0, -1),
        (lambda x: -(x**4), (-2, 2), 0, -16),
        (lambda x: x**3, (-1, 1), 0.5, -1),
        (lambda x: (x / 1e12 - 3) ** 2, FREE, 1, 0),
        (lambda x: x * pyo.log(x) + 30 * x, (0, 5), 1, -math.exp(-31)),
    ],
)
def test_a_stationary_point_that_is_no_minimum_is_left(solver, formula, bounds, start, lowest):
    pyo.assert_optimal_termination(ipresolve.solve(m := minimising(formula, bounds, start)))
    assert m.cost() == approx(lowest, rel=1e-6, abs=1e-20)


@pytest.mark.parametrize("name", ["ipopt", "ipopt_v2"])
def test_so_it_is_under_ipopts_names(ipopt, name):
    if name not in pyo.SolverFactory:
        pytest.skip("this Pyomo lacks it")
    m, x, y = model(x=(-2, 2), y=(-2, 2))
    x.value = y.value = 0
    m.cost = pyo.Objective(expr=x * y)
    with ipresolve.instead_of_ipopt():
        pyo.SolverFactory(name).solve(m)
        pyo.SolverFactory(name).solve(fit := awkward.kinetics())
    assert (m.cost(), fit.rate.value) == approx((-4, 0.35))


@pytest.mark.parametrize("gain", [pyo.log, pyo.sqrt, lambda x: 1e-12 * x])
def test_an_objective_that_improves_ever_more_slowly_is_unbounded(ipopt, gain):
    results = ipresolve.solve(m := minimising(lambda x: -gain(x), (0.5, None), 1))
    assert results.solver.termination_condition == TerminationCondition.unbounded
    assert m.x.value == 1


@pytest.mark.parametrize("formula", [lambda x: 1 / x, lambda x: (x - 2) ** 4, lambda x: x**2])
def test_a_sound_answer_costs_no_second_run(ipopt, runs, formula):
    pyo.assert_optimal_termination(ipresolve.solve(minimising(formula, (1, None), 3)))
    assert len(runs) == 1


def test_a_point_that_stays_no_optimum_is_refused(tmp_path):
    """Its valley winds so much that a search from the solver's point doesn't reach the bottom."""
    m, x, y = model(x=FREE, y=FREE)
    m.cost = pyo.Objective(expr=1e4 * (y - pyo.sin(x)) ** 2 + (x / 1e3 - 1) ** 2)
    results = ipresolve.solve(m, fake_solver(tmp_path, "answer(0)"))
    assert results.solver.termination_condition == TerminationCondition.solverFailure
    assert "no optimum" in results.solver.message and x.value is None


@pytest.mark.parametrize(
    ("last", "has_objective", "is_solved"),
    [(2, False, True), (2.1, False, False), (2, True, False)],
)
def test_the_last_point_of_a_failed_run_is_judged(tmp_path, last, has_objective, is_solved):
    m, x, y = model(x=FREE, y=FREE)
    m.circle = pyo.Constraint(expr=x**2 + y**2 == 8)
    if has_objective:
        m.cost = pyo.Objective(expr=x)
    results = ipresolve.solve(m, fake_solver(tmp_path, f"answer({last}, 500)"), fallback=False)
    assert pyo.check_optimal_termination(results) == is_solved
    assert x.value == y.value == (2 if is_solved else None)


def test_the_multipliers_belong_to_the_point_that_is_loaded(ipopt):
    m = awkward.membrane()
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    ipresolve.solve(m)
    assert m.dual[m.output] == approx(1 / (997 * 4e-12 * 1e6), rel=1e-5)


@pytest.mark.parametrize("most", [1e6, 1e9])
def test_a_binary_that_is_nearly_zero_opens_no_plant(ipopt, most):
    m, made = model(made=(0, None))
    m.built = pyo.Var(domain=pyo.Binary)
    m.cost = pyo.Objective(expr=10 * m.built + (made - 5) ** 2)
    results = ipresolve.solve(require(m, plant=made <= most * m.built))
    assert not pyo.check_optimal_termination(results)
    assert "the integrality of built" in results.solver.message


@pytest.mark.parametrize(
    ("most", "offset", "power"), list(itertools.product([10, None], [1e-2, 1e-6], [0.6, 0.8]))
)
def test_a_concave_cost_holds_a_remembered_model_no_longer_than_a_plain_loop(
    ipopt, most, offset, power
):
    def profits(solver):
        m, size, cost = model(size=(0, most), cost=FREE)
        size.value, m.price = 5, pyo.Param(initialize=1, mutable=True)
        m.profit = pyo.Objective(expr=m.price * size - cost, sense=pyo.maximize)
        require(m, capital=cost == 4 * (size + offset) ** power, room=size**2 + size <= 110)
        for m.price.value in 0.5, 1, 2, 3, 5, 10, 30:
            solver.solve(m)
            yield m.profit()

    loops = (profits(pyo.SolverFactory(name)) for name in ("ipresolve", ipopt))
    assert all(ours > plain - 1e-3 for ours, plain in zip(*loops, strict=True))


def test_fixing_any_variable_that_a_flat_optimum_names_clears_the_caution(ipopt):
    (caution,) = ipresolve.solve(m := awkward.steered_tank()).cautions
    assert {part.name for part in caution.components} == {"valve[0]", "inflow[0]", "rise[0]"}
    for variable in caution.components:
        variable.fix()
        assert not ipresolve.solve(m).cautions
        variable.unfix()


@pytest.mark.parametrize("name", awkward.CASES)
def test_sensitivity_takes_what_check_passes(ipopt, name):
    ipresolve.solve(m := awkward.CASES[name].build())
    assert ipresolve.check(m).satisfied
    assert ipresolve.sensitivity(m).to_pandas().shape == (0, 0)
