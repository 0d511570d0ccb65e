"""Solutions that have derivatives, against closed forms and central differences."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import ipresolve
from cases.models import flowsheets
from ipresolve.numerics.rank import Pseudoinverse
from tests.studies.sensitivities.checks import at, derivatives, minimise
from tests.support import require

TIGHT = {"tol": 1e-12, "bound_relax_factor": 0}


def solve(m, **options):
    pyo.assert_optimal_termination(pyo.SolverFactory("ipopt").solve(m, options=options))


def differences(m, given, outputs, step, options=TIGHT):
    here, ends = given.value, []
    for value in (here + step, here - step):
        given.value = value
        solve(m, **options)
        ends.append(np.array([pyo.value(output) for output in outputs]))
    given.value = here
    return (ends[0] - ends[1]) / (2 * step)


@pytest.mark.parametrize("size", [1e-20, 1e-12, 1e-8, 1, 1e9, 1e15])
def test_a_simulation_in_any_units(size):
    m, p, q, x, y = at(p=4 * size, x=(2 * size, 0, None), y=np.log(2))
    require(m, a=x * x == p * size * q, b=pyo.exp(y) * size == x)
    assert derivatives(m, x / size, y * size) == (
        approx([0.25 / size, 1, 0.125, 0.5 * size], rel=1e-9, abs=0),
        "",
    )


def test_a_trace_beside_a_main_component():
    m, p, q, x, y = at(p=2e-19, x=(1, 0, 2), y=(2e-19, 0, 1))
    require(m, total=x + y == q, product=x * y == p)
    assert derivatives(m, y) == (approx([1, -2e-19], rel=1e-9, abs=0), "")


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("weight", [1e-3, 1, 1e6])
def test_an_active_inequality_as_ipopt_leaves_it(ipopt, sense, weight):
    m, p, q, x, y = at(p=3, q=25, x=1, y=1)
    require(m, disc=x**2 + y**2 <= q, idle=x + y <= 10 * p)
    objective = minimise(m, -sense * weight * (p * x + 4 * y), sense)
    solve(m)
    wanted = [0.64, 0.06, -0.48, 0.08, -3 * sense * weight, -0.5 * sense * weight]
    assert derivatives(m, x, y, objective) == (approx(wanted, rel=1e-9), "")


def test_inputs_in_bounds_and_sides_of_a_linear_program(ipopt):
    m, p, q, x, y = at(p=2, q=3, x=0, y=(0, 0, None))
    x.setub(p**2)
    x.domain = pyo.NonNegativeReals
    require(m, band=pyo.inequality(-q, x + 2 * y, 3 * q))
    objective = minimise(m, -x - y)
    solve(m)
    assert derivatives(m, x, y, objective) == (approx([4, 0, -2, 1.5, -2, -1.5]), "")


def test_bounds_that_meet_hold_a_variable():
    m, p, q, x, y = at(p=2, x=2, y=3)
    x.bounds = p, p
    require(m, a=y == x + q)
    assert derivatives(m, y) == (approx([1, 1]), "")


@pytest.mark.parametrize("room", [1e-7, 1e-5, 1e-3])
@pytest.mark.parametrize("side", [1, -1])
def test_a_bound_that_is_nearly_weak(ipopt, room, side):
    m, p, _, x, y = at(p=side * room, x=(1, 0, None), y=1)
    require(m, a=y == 2 * x)
    minimise(m, (x - p) ** 2)
    solve(m)
    assert derivatives(m, y)[0] == approx([2 * (side > 0), 0])


def test_copies_of_a_variable_that_are_all_at_their_bounds(ipopt):
    m, p, q, x, y, z = at(p=1, x=(1, 0, 5), y=(1, 0, 5), z=1)
    require(m, a=x == y)
    minimise(m, x * p + (z - q - y) ** 2 + y)
    solve(m)
    assert derivatives(m, x, y, z) == (approx([0, 0, 0, 0, 0, 1]), "")


def test_a_transport_problem_whose_idle_routes_keep_a_trace(ipopt):
    m, random, places = pyo.ConcreteModel(), np.random.default_rng(0), range(20)
    costs, stocks, needs = (
        random.uniform(1, 1.01, (20, 20)),
        *random.uniform([[2], [1]], [[3], [2]], (2, 20)),
    )
    m.p, m.x = pyo.Param(initialize=1, mutable=True), pyo.Var(places, places, bounds=(0, None))
    m.stock = pyo.Constraint(places, rule=lambda m, i: sum(m.x[i, :]) <= stocks[i])
    m.need = pyo.Constraint(places, rule=lambda m, i: sum(m.x[:, i]) == needs[i] * m.p)
    objective = minimise(m, sum(costs[key] * m.x[key] for key in m.x))
    solve(m)
    found = ipresolve.sensitivity(m, m.p, objective)[objective, m.p]
    assert [found] == approx(differences(m, m.p, [objective], 1e-4))


def test_an_objective_has_no_say_in_a_square_model():
    m, p, q, x = at(p=2, x=2)
    require(m, a=x == p * q)
    assert derivatives(m, minimise(m, -(x**2))) == (approx([-4, -8]), "")


def test_a_term_that_a_zero_switches_off():
    m, p, q, x = at(p=-2, x=-2)
    m.off = pyo.Var(initialize=0)
    m.off.fix()
    require(m, a=x + m.off * pyo.log(x) + abs(m.off) == p * q)
    assert derivatives(m, x) == (approx([1, -2]), "")


def test_an_external_function():
    m, p, q, x = at(p=8, x=2)
    m.cube = pyo.ExternalFunction(lambda value: value**3)
    require(m, a=m.cube(x) == p * q)
    assert derivatives(m, x) == (approx([1 / 12, 8 / 12]), "")


@pytest.mark.parametrize("shape", [(300, 1), (1, 300)])
def test_the_fewer_of_inputs_and_outputs_are_solved_for(monkeypatch, shape):
    m, widths, plain = pyo.ConcreteModel(), [], Pseudoinverse.solve
    m.p = pyo.Param(range(300), initialize=1, mutable=True)
    m.x = pyo.Var(range(300), initialize=lambda m, i: i + 1)
    m.sums = pyo.Constraint(
        range(300), rule=lambda m, i: m.x[i] == m.p[i] + (m.x[i - 1] if i else 0)
    )
    monkeypatch.setattr(
        Pseudoinverse, "solve", lambda s, b: widths.append(b.shape[1]) or plain(s, b)
    )
    found = ipresolve.sensitivity(
        m, list(m.p.values())[: shape[1]], list(m.x.values())[-shape[0] :]
    )
    assert found.to_pandas().values == approx(np.ones(shape))
    assert sum(widths) < 20


def test_a_flowsheet_with_a_recycle(ipopt):
    m = flowsheets.recycle(ipopt)
    solve(m)
    fs = m.fs
    outputs = [fs.splitter.product.conc_mol_comp[0, "Ethanol"], fs.reactor.outlet.temperature[0]]
    inputs = [fs.reactor.volume[0], fs.mixer.feed.temperature[0], fs.mixer.feed.flow_vol[0]]
    found = ipresolve.sensitivity(m, inputs, outputs)
    for parameter in inputs:
        wanted = differences(m, parameter, outputs, 1e-4 * parameter.value, {})
        assert [found[output, parameter] for output in outputs] == approx(wanted, rel=1e-5)


def random_program(seed):
    """Strictly convex but for a mild equation, so that a small change keeps to one optimum."""
    random, m, count = np.random.default_rng(seed), pyo.ConcreteModel(), 5
    m.p = pyo.Param(range(4), initialize=dict(enumerate(random.uniform(0.5, 1.5, 4))), mutable=True)
    m.x = pyo.Var(range(count), initialize=0)
    units = 10.0 ** random.integers(-2, 3, count)
    x = [m.x[i] * units[i] for i in range(count)]
    for i in range(count):
        m.x[i].bounds = (
            -random.uniform(0.2, 2) / units[i],
            m.p[0] * random.uniform(0.2, 2) / units[i],
        )

    def mix():
        return sum(weight * xi for weight, xi in zip(random.normal(size=count), x, strict=True))

    require(m, tie=mix() + 0.02 * pyo.sin(x[0] * m.p[1]) == 0.02 * m.p[2])
    require(m, ball=sum(xi**2 for xi in x) <= 3 * m.p[2], plane=mix() * m.p[3] <= 0.5)
    objective = sum((xi - 2 * random.normal() * m.p[i % 4]) ** 2 for i, xi in enumerate(x))
    sense = (pyo.minimize, pyo.maximize)[seed % 2]
    return m, [*x, minimise(m, sense * (objective + pyo.exp(0.3 * mix())), sense)]


@pytest.mark.usefixtures("ipopt")
@settings(max_examples=settings().max_examples // 6)
@given(st.integers(0, 10**6))
def test_random_programs_against_central_differences(seed):
    m, outputs = random_program(seed)
    solve(m)
    found, given = ipresolve.sensitivity(m, m.p, outputs), m.p[seed // 2 % 4]
    wanted = differences(m, given, outputs, 1e-5)
    assert [found[output, given] for output in outputs] == approx(wanted, rel=1e-5, abs=1e-5)
