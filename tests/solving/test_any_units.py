"""Other units, a converted copy of a variable or another order change no answer and no caution."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import milp

import ipresolve
from cases.models import awkward, doubtful
from cases.models.awkward import CASES
from cases.models.rewritten import Rewritten
from tests.support import HIGHS

SEEDS = st.integers(0, 10**6)
FEW = settings(max_examples=settings().max_examples // 25)


def rewritten(m, seed):
    return Rewritten(m, seed, copies=seed % 3)


def kinds(report):
    return {caution.kind for caution in report.cautions}


def assert_answer(m, other, answer):
    found = {name: pyo.value(other[m.find_component(name)]) for name in answer}
    assert found == approx(answer, rel=1e-5, abs=0)


@pytest.mark.parametrize("name", CASES)
@FEW
@given(seed=SEEDS)
def test_solve_and_then_check(solver, name, seed):
    build, answer, cautions = CASES[name]
    other = rewritten(m := build(), seed)
    results = ipresolve.solve(other.model)
    assert pyo.check_optimal_termination(results), results.solver.message
    assert_answer(m, other, answer)
    report = ipresolve.check(other.model)
    assert report.satisfied and kinds(results) == kinds(report) == cautions


@pytest.mark.parametrize("name", ["hydroxide", "salt", "diffusion", "fermenter"])
@FEW
@given(seed=SEEDS)
def test_initialize(name, seed):
    m = CASES[name].build()
    for variable in m.component_data_objects(pyo.Var) if seed % 2 else ():
        variable.value = None
    other = rewritten(m, seed)
    report = ipresolve.initialize(other.model)
    assert report.converged and not report.cautions
    assert_answer(m, other, {"yeast": 2} if name == "fermenter" else CASES[name].answer)


@pytest.mark.parametrize(
    ("build", "values", "is_satisfied", "cautions"),
    [
        (doubtful.decanter, {}, True, {"collapsed"}),
        (doubtful.salt, {"metal": 1e-5, "ion": 2e-5}, False, {"inaccurate"}),
        (awkward.economy_of_scale, {"first": 3}, True, {"inaccurate"}),
        (
            awkward.membrane,
            {"permeability": 1e-8, "pressure": 3.02e5, "flux": 0.01994},
            False,
            {"inaccurate"},
        ),
    ],
)
@FEW
@given(seed=SEEDS)
def test_check_of_doubtful_values(build, values, is_satisfied, cautions, seed):
    m = build()
    for name, value in values.items():
        m.component(name).set_value(value, skip_validation=True)
    report = ipresolve.check(Rewritten(m, seed).model)
    assert (report.satisfied, kinds(report)) == (is_satisfied, cautions)


# The model, an input and its values, an output, and that output by the input and its derivative.
STUDIES = [
    (awkward.membrane, "demand", [0.012, 0.006, 0.02], "pressure", lambda d: 3e5 + d / 997 / 4e-12),
    (awkward.hydroxide, "product", [3e-34, 9e-34, 1e-31], "metal", lambda k: (k / 27) ** 0.25),
    (
        awkward.diffusion,
        "heating",
        [50, 70, 10],
        "diffusivity",
        lambda h: 2e-9 * math.exp(-4200 / (300 + h)),
    ),
    (awkward.dispatch, "wanted", [7, 9, 3], "cost", lambda w: 20 * w + 50 * max(0, w - 5)),
]


@pytest.mark.parametrize(("build", "source", "values", "target", "law"), STUDIES)
@FEW
@given(seed=SEEDS)
def test_sweep_and_sensitivity(solver, build, source, values, target, law, seed):
    other = rewritten(m := build(), seed)
    source, target = other[m.component(source)], other[m.component(target)]
    points = ipresolve.sweep(other.model, [(source, values)], {"y": target})
    assert [point["y"] for point in points] == approx(list(map(law, values)), rel=1e-5, abs=0)
    assert not any(point.cautions for point in points)
    ipresolve.solve(other.model)
    found, step = ipresolve.sensitivity(other.model, [source], {"y": target}), 1e-5 * values[0]
    slope = (law(values[0] + step) - law(values[0] - step)) / (2 * step)
    assert found["y", source] == approx(slope, rel=1e-5, abs=0) and not found.notes, found.notes


def random_program(seed, integers):
    """Feasible and bounded, with its optimum by SciPy."""
    random, m = np.random.default_rng(seed), pyo.ConcreteModel()
    rows, costs = random.uniform(0.2, 2, (4, 6)), random.uniform(1, 3, 6)
    sides, limits = random.uniform(3, 8, 4), np.where(random.random(6) < 0.5, 3, np.inf)
    m.x = pyo.Var(range(6), bounds=lambda _, i: (0, limits[i]))
    for place in range(integers):
        m.x[place].domain = pyo.NonNegativeIntegers
    m.need = pyo.Constraint(range(4), rule=lambda m, i: rows[i] @ list(m.x.values()) >= sides[i])
    m.cost = pyo.Objective(expr=costs @ list(m.x.values()))
    exact = {"mip_rel_gap": 0}
    best = milp(
        costs,
        constraints=(rows, sides, np.inf),
        bounds=(0, limits),
        integrality=np.arange(6) < integers,
        options=exact,
    )
    return m, best.fun


@pytest.mark.parametrize("integers", [0, 3])
@settings(max_examples=settings().max_examples // 5)
@given(seed=SEEDS)
def test_a_linear_program_by_highs(integers, seed):
    m, best = random_program(seed, integers)
    other = rewritten(m, seed)
    results = ipresolve.solve(other.model, HIGHS)
    assert pyo.check_optimal_termination(results) and not results.cautions
    assert pyo.value(other[m.cost]) == approx(best, rel=1e-4 if integers else 1e-6)
