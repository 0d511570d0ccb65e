import pyomo.environ as pyo
import pytest

import ipresolve
from cases.models import distillation
from ipresolve.command.main import main
from ipresolve.runtime.budget import within
from ipresolve.solving.poles import walk_around_poles
from tests.solving.fakes import fake_solver
from tests.support import FREE, model, require

MOVED = "moved the start"
# It answers with the start of its one variable, and calls that the iteration limit.
ECHO = 'answer(open(stub + ".nl").read().split("\\nx1\\n")[1].split()[1], 400)'


def hyperbola(inverse=lambda x: 1 / x, bounds=FREE, start=1.0):
    """Newton's step from 1 ends at -7, on the other branch. The root is near 0.1."""
    m, x = model(x=bounds)
    x.value = start
    return require(m, row=inverse(x) + 1e-3 * x**3 == 9)


def walk(m, seconds=None):
    reduced = ipresolve.run(m, tighten=False)._reduced
    with within(seconds):
        return walk_around_poles(reduced)


@pytest.mark.parametrize(
    "inverse",
    [lambda x: 1 / x, lambda x: x**-1, lambda x: 1 / x + pyo.ExternalFunction(lambda x: 0.0)(x)],
)
def test_the_walk_reaches_the_root_on_its_own_side(inverse):
    assert walk(hyperbola(inverse)).point[0] == pytest.approx(1 / 9, rel=1e-2)


@pytest.mark.parametrize(
    "keywords",
    [
        {"start": 0.12},
        {"start": 0.0},
        {"start": None},
        {"bounds": (1e-6, None)},
        {"inverse": lambda x: pyo.Expr_if(x >= 0.01, 1 / x, 100)},
    ],
    ids=["no crossing", "on the pole", "no start", "bounded", "in a branch"],
)
def test_other_starts_are_left_alone(keywords):
    assert walk(hyperbola(**keywords)) is None


def test_small_steps_that_are_still_shortened_are_not_the_end():
    m = hyperbola(lambda x: 1e-6 / x, start=1e-5)
    assert walk(m).point[0] == pytest.approx(1e-6 / 9, rel=0.3)


def test_a_root_beyond_the_pole_is_left_to_the_solver(solver):
    m, x = model(x=FREE)
    x.value = 1
    require(m, row=x + 1e-3 / x**2 + 1e-9 / x == -3)
    assert walk(m) is None
    assert pyo.check_optimal_termination(ipresolve.solve(m))
    assert x.value == pytest.approx(-3, rel=1e-3)


def test_integers_and_the_time_limit_stop_the_walk():
    assert walk(hyperbola(), seconds=0) is None
    (m := hyperbola()).x.domain = pyo.Integers
    m.y = pyo.Var(initialize=1)
    m.row = 1 / m.y + m.x**3 * 1e-3 + m.y**3 * 1e-3 == 9
    assert walk(m) is None


@pytest.mark.parametrize(("avoid_poles", "start"), [(True, 1 / 9), (False, 1)])
def test_the_solver_gets_the_start_and_the_message_says_so(tmp_path, avoid_poles, start):
    m, solver = hyperbola(), fake_solver(tmp_path, ECHO)
    m.write(str(tmp_path / "m.nl"))
    results = ipresolve.solve(
        m, solver, avoid_poles=avoid_poles, tighten=False, fallback=False, initialize=False
    )
    assert m.x.value == pytest.approx(start, rel=1e-2)
    assert (MOVED in results.solver.message) == avoid_poles
    assert next(results.presolve.model.component_data_objects(pyo.Var)).value == 1
    options = [f"solver={solver}", f"avoid_poles={avoid_poles}", "tighten=no", "fallback=no"]
    options.append("initialize=no")
    assert main([str(tmp_path / "m"), "-AMPL", *options]) == 0
    assert (MOVED in (tmp_path / "m.sol").read_text()) == avoid_poles


@pytest.mark.parametrize("avoid_poles", [True, False])
def test_a_column_far_from_its_start_needs_few_iterations(avoid_poles):
    m = distillation.build(40)
    distillation.set_parameters(m, 6.4, 0.108)
    results = ipresolve.solve(
        m, "pounce", avoid_poles=avoid_poles, options={"max_iter": 20}, initialize=False
    )
    assert pyo.check_optimal_termination(results) == avoid_poles
