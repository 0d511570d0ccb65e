import math
import multiprocessing
import shutil
import subprocess
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

import ipresolve
from ipresolve.formats.pyomo.reader import read_model
from ipresolve.nlp.derivatives import Derivatives
from ipresolve.nlp.values import values_at
from ipresolve.numerics.block import Block
from ipresolve.numerics.linearise import workspace_for
from ipresolve.numerics.system import PAIR, system_of
from ipresolve.problem.prepare import prepare
from ipresolve.runtime.budget import Budget, OutOfTime, within
from tests.support import FREE, model, require

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    source, path = Path(__file__).with_name("functions.c"), tmp_path_factory.mktemp("c") / "lib.so"
    subprocess.run(["cc", "-shared", "-fPIC", source, "-o", path, "-lm"], check=True)
    return str(path)


def declared(m, library, name):
    function = pyo.ExternalFunction(library=library, function=name)
    m.add_component(f"{name}{len(m.component_map())}", function)
    return function


def calls_so_far(library):
    return pyo.ExternalFunction(library=library, function="count").evaluate([0.0])


def expansion(m, point):
    """The value, the gradient and the Hessian of its only row."""
    problem = prepare(read_model(m, None)[0])
    values, roots = values_at(problem, np.array(point, float)), problem.rows["node"]
    derivatives = Derivatives(problem, roots)
    hessian = derivatives.hessian(values, np.ones(1)).matrix().toarray()
    return values[roots[0]], derivatives.jacobian(values).toarray()[0], hessian


def test_strings_among_the_numbers_and_the_functions_own_derivatives(library):
    m, x, y = model(x=FREE, y=FREE)
    before = calls_so_far(library)
    value, gradient, hessian = expansion(
        require(m, row=declared(m, library, "mixed")(x, "abc", y, "z") == 0), [5, 2]
    )
    assert (value, gradient.tolist(), hessian.tolist()) == (
        601,
        [240, 900],
        [[48, 360], [360, 900]],
    )
    assert calls_so_far(library) - before == 2


def test_like_calls_through_two_declarations_are_made_once(library):
    m, x, y = model(x=FREE, y=FREE)
    one, other = (declared(m, library, "mixed")(x, "a", y, "") for _ in range(2))
    problem = prepare(read_model(require(m, row=one * x + other == 0), None)[0])
    before = calls_so_far(library)
    for _ in range(3):
        assert values_at(problem, np.ones(2))[problem.rows["node"][0]] == 2
    assert calls_so_far(library) - before == 1


@pytest.mark.parametrize("is_compiled", [True, False])
def test_differences_stand_in_for_derivatives_that_are_lacking(library, is_compiled):
    m, x = model(x=FREE)
    m.function = pyo.ExternalFunction(lambda x: math.exp(x) + 7)
    function = declared(m, library, "bare") if is_compiled else m.function
    value, gradient, hessian = expansion(require(m, row=function(x) == 0), [1])
    assert [value - 7, gradient[0], hessian[0, 0]] == pytest.approx([math.e] * 3, rel=1e-6)


def test_a_refused_point_is_no_solution_and_makes_no_noise(library, capfd):
    m, x = model(x=FREE)
    x.value = 9
    require(m, row=declared(m, library, "root")(x) + 0.01 * x == -0.5)
    assert not ipresolve.initialize(m, fallback=False).converged
    assert math.isnan(expansion(m, [-50])[0])
    assert capfd.readouterr() == ("", "")


def test_the_wrong_number_of_arguments_has_no_value(library):
    m, x = model(x=FREE)
    assert math.isnan(expansion(require(m, row=declared(m, library, "mixed")(x) == 0), [1])[0])


def test_newtons_method_from_the_users_values_steps_back_from_a_refusal(library, ipopt):
    m, x = model(x=FREE)
    x.value = 9
    results = ipresolve.solve(require(m, row=declared(m, library, "root")(x) == 1))
    assert pyo.check_optimal_termination(results) and x.value == pytest.approx(1)


def spawned():
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))


@pytest.mark.parametrize("make", [spawned, lambda: ThreadPoolExecutor(2)])
def test_the_functions_reach_any_worker(library, make):
    m, x = model(x=(0.1, 9))
    x.value, m.p = 1, pyo.Param(initialize=1, mutable=True)
    require(m, row=declared(m, library, "mixed")(x, "a", x, "") == m.p)
    with make() as executor:
        points = ipresolve.sweep(m, [(m.p, [1, 2, 3, 4])], [x], executor)
    assert [point[x] ** 5 for point in points] == pytest.approx([1, 2, 3, 4])


def test_an_interrupt_in_a_python_function_gets_through():
    def interrupted(x):
        raise KeyboardInterrupt

    m, x = model(x=FREE)
    m.function = pyo.ExternalFunction(interrupted)
    with pytest.raises(KeyboardInterrupt):
        expansion(require(m, row=m.function(x) + m.function(2 * x) == 0), [1])


def test_compiled_steps_give_up_on_slow_calls_when_the_time_is_up():
    def slow(x):
        calls.append(x)
        return math.exp(x)

    m, calls = pyo.ConcreteModel(), []
    m.function, m.x = pyo.ExternalFunction(slow), pyo.Var(initialize=30)
    problem = prepare(read_model(require(m, row=m.function(m.x) == 1), None)[0])
    pairs = np.zeros(1, PAIR)
    pairs["root"], pairs["lower"], pairs["upper"], pairs["size"] = problem.rows["node"], -99, 99, 1
    system, values = system_of(problem.graph, pairs, 1), np.zeros(len(problem.graph.nodes))
    block = Block(
        system, 0, workspace_for(system, problem.opaques, values), problem.opaques, Budget()
    )
    with within(0), pytest.raises(OutOfTime):
        block.solve_from(np.ones((99, 1)))
    assert calls == []
