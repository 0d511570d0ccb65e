import numpy as np
import pyomo.environ as pyo
import pytest

from ipresolve.formats.pyomo.reader import read_model
from ipresolve.nlp.values import values_at
from ipresolve.numerics.block import Block
from ipresolve.numerics.continuation import homotopy, pseudo_transient
from ipresolve.numerics.least_squares import least_squares
from ipresolve.numerics.linearise import workspace_for
from ipresolve.numerics.newton import newton
from ipresolve.numerics.search import roots_near
from ipresolve.numerics.system import PAIR, system_of
from ipresolve.problem.prepare import prepare
from ipresolve.runtime.budget import Budget
from tests.support import FREE, model, require


def only_block(m):
    """Of a model in which every row holds the variable of the same number."""
    problem = prepare(read_model(m, None)[0])
    variables, pairs = problem.variables, np.zeros(len(problem.rows), PAIR)
    pairs["root"], pairs["target"] = problem.rows["node"], problem.rows["lower"]
    pairs["lower"], pairs["upper"] = variables["lower"], variables["upper"]
    pairs["variable"], pairs["size"], pairs["slack"] = range(len(pairs)), 1, 1e-8
    system = system_of(problem.graph, pairs, len(variables))
    assert len(system.blocks) == 1
    workspace = workspace_for(system, problem.opaques, values_at(problem, np.ones(len(variables))))
    return Block(system, 0, workspace, problem.opaques, Budget())


def four_roots():
    m, x, y = model(x=FREE, y=FREE)
    return only_block(require(m, ring=x**2 + y**2 == 25, area=x * y == 12))


def cycle(size):
    """Its root is 2 everywhere, and a whole Newton step from 30 leaves the logarithm's domain."""
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(size), bounds=(0, 99))
    m.rows = pyo.Constraint(
        range(size), rule=lambda m, i: 3 * pyo.log(x[i] / 2) == pyo.log(x[(i + 1) % size] / 2)
    )
    return only_block(m)


@pytest.mark.parametrize("size", [3, 100], ids=["dense", "sparse"])
@pytest.mark.parametrize("method", [newton, least_squares, pseudo_transient, homotopy])
def test_each_method_keeps_to_the_domain(method, size):
    point, is_root, _ = method(cycle(size), np.linspace(20, 30, size))
    assert is_root and point == pytest.approx(2)


def test_the_derivatives_are_those_of_the_residuals():
    block, point = cycle(4), np.array([1.0, 3, 5, 7])
    linear, found = block.at(point), np.zeros((4, 4))
    found[block.rows, block.columns] = linear.entries
    steps = [block.residuals(point + h) - block.residuals(point - h) for h in 1e-6 * np.eye(4)]
    unscaled = found * linear.norms[:, None] / linear.scales
    assert unscaled == pytest.approx(np.transpose(steps) / 2e-6, abs=1e-7)


def test_many_starts_in_one_call_end_as_each_does_alone():
    block, starts = four_roots(), np.random.default_rng(0).uniform(-9, 9, (50, 2))
    points, is_root = block.solve_from(starts)
    assert is_root.sum() > 40
    for start, point in zip(starts[is_root], points[is_root], strict=True):
        assert newton(block, start).point == pytest.approx(point)


def test_the_search_finds_each_root_once_and_the_nearest_first():
    roots = np.round(roots_near(four_roots(), np.array([5.0, 2.0])), 6).tolist()
    assert roots[0] == [4, 3] and sorted(roots) == [[-4, -3], [-3, -4], [3, 4], [4, 3]]
