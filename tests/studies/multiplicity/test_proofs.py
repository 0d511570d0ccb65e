"""`complete` and `verified` are proofs."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ipresolve import find_solutions
from tests.studies.multiplicity.systems import assert_finds, points, square
from tests.support import FREE

SEEDS = st.integers(0, 2**32 - 1)
BOX = (-3, 3)


def _all_proven(found):
    return found.complete and all(solution.verified for solution in found)


@settings(max_examples=40)
@given(SEEDS)
def test_products_of_lines_give_all_their_crossings(seed):
    random = np.random.default_rng(seed)
    size = random.integers(1, 4)
    lines = random.normal(size=(size, random.integers(1, 4), size + 1))
    crossings = [
        np.linalg.solve(np.array(chosen)[:, :-1], np.array(chosen)[:, -1])
        for chosen in itertools.product(*lines)
    ]

    def rows(*x):
        for factors in lines.tolist():
            yield pyo.prod(pyo.sum_product(a, x, index=range(size)) - a[-1] for a in factors) == 0

    m = square([BOX] * size, rows)
    found = find_solutions(m)
    assert_finds(m, found, [point for point in crossings if abs(point).max() <= 3])
    assert _all_proven(found)


def _random_term(random, x, depth):
    if depth == 0:
        return random.normal() * x[random.integers(len(x))] + random.normal()
    a, b = (_random_term(random, x, random.integers(depth)) for _ in range(2))
    forms = [
        lambda: a * b,
        lambda: a / (b * b + 0.3),
        lambda: a / b,
        lambda: pyo.exp(pyo.tanh(a)) - b,
        lambda: pyo.log(a * a + 0.1) + b,
        lambda: pyo.sqrt(abs(a)) + b,
        lambda: pyo.sin(a) + pyo.atan(b),
        lambda: a**3 + abs(b),
        lambda: pyo.Expr_if(a >= 0, a + b, 2 * b),
        lambda: pyo.floor(a) + b,
    ]
    return forms[random.integers(len(forms))]()


@settings(max_examples=60)
@given(SEEDS)
def test_a_planted_root_is_never_proven_away(seed):
    random = np.random.default_rng(seed)
    planted = random.uniform(*BOX, random.integers(1, 4))

    def rows(*x):
        for variable, value in zip(x, planted, strict=True):
            variable.value = value
        bodies = [variable + _random_term(random, x, 2) for variable in x]
        return [body == pyo.value(body) for body in bodies]

    m = square([BOX] * len(planted), rows)
    m.x.set_values(dict.fromkeys(m.x))
    found = find_solutions(m, max_solutions=50)
    is_endless = len(found) == 50 and not found.complete  # as those of sin(1 / x) are
    assert is_endless or abs(points(m, found) - planted).max(axis=1).min() < 1e-6
    for solution in found:
        solution.load()
        assert all(
            abs(pyo.value(row.body) - row.ub) < 1e-6 * max(1, abs(row.ub))
            for row in m.rows.values()
        )


KNOWN = {
    "roots a hair apart": ([BOX], lambda x: [(x - 1) * (x - 1 - 1e-7) == 0], [[1], [1 + 1e-7]]),
    "many": ([(-50, 50)], lambda x: [pyo.sin(x) == 0], [[k * math.pi] for k in range(-15, 16)]),
    "on the bounds": ([(0, 1)], lambda x: [x**3 == x], [[0], [1]]),
    "a trace": ([(0, 1)] * 2, lambda x, y: [x * y == 2e-18, x - y == 1e-9], [[2e-9, 1e-9]]),
    "implied bounds": ([FREE] * 2, lambda x, y: [x**2 == 4, y == x**3 + x], [[-2, -10], [2, 10]]),
    "a pole is no root": ([BOX], lambda x: [1 / (x - 1) + x == 3.5], [[1.5], [3]]),
    "kinks": ([BOX], lambda x: [abs(abs(x) - 1) + x / 4 == 0.5], [[-2], [-0.4], [2 / 3], [1.2]]),
    "a branch": ([BOX], lambda x: [pyo.Expr_if(x > 1, 1 - pyo.log(x), x) == 0], [[0], [math.e]]),
    "none": ([BOX] * 2, lambda x, y: [x**2 + y**2 - x * y == 1, x * y - x == 3], []),
}


@pytest.mark.parametrize("name", KNOWN)
def test_a_small_system_is_searched_whole(name):
    bounds, rows, known = KNOWN[name]
    found = find_solutions(m := square(bounds, rows))
    assert_finds(m, found, known, 1e-13)
    assert _all_proven(found)


def test_a_variable_that_presolve_fixes_keeps_its_rounding_error():
    m = square(
        [(0, 1), (0, 1), BOX], lambda x, y, z: [x * y == 2e-18, x - y == 1e-9, z**2 * x == 2 * y]
    )
    assert_finds(m, found := find_solutions(m), [[2e-9, 1e-9, -1], [2e-9, 1e-9, 1]], 1e-13)
    assert _all_proven(found)


def test_a_jump_is_no_root():
    assert len(find_solutions(square([BOX], lambda x: [pyo.floor(x) + x**3 == 1.5]))) == 0


@pytest.mark.parametrize("size", [6, 200])
def test_linear_equations_need_no_bounds(size):
    m = square(
        [FREE] * size, lambda *x: [x[i - 2] - 3 * x[i - 1] + x[i] == -2 for i in range(size)]
    )
    assert_finds(m, found := find_solutions(m), [[2] * size])
    assert _all_proven(found)
    m.cut = pyo.Constraint(expr=m.x[0] * m.x[1] <= 3)
    assert len(found := find_solutions(m)) == 0 and found.complete


SINGULAR = {
    "double": (1, lambda x: [x**2 - 2 * x + 1 == 0], [[1]], 0),
    "triple": (
        2,
        lambda x, y: [(x - y) ** 3 * (x + 2) == 0, x + y**3 + y == 0],
        [[0, 0], [-2, 1]],
        1,
    ),
    "touching": (2, lambda x, y: [x**2 + y**2 + x * y == 3, x * y == 1], [[1, 1], [-1, -1]], 0),
    "and what follows": (2, lambda x, y: [x**2 - 2 * x + 1 == 0, y**2 == x], [[1, 1], [1, -1]], 0),
}


@pytest.mark.parametrize("name", SINGULAR)
def test_a_singular_solution_comes_once_and_unverified(name):
    size, rows, known, regular = SINGULAR[name]
    found = find_solutions(m := square([BOX] * size, rows))
    assert_finds(m, found, known, 1e-4)
    assert sum(solution.verified for solution in found) == regular
    assert not found.complete and "singular" in str(found)


def test_a_continuum_ends_the_search():
    m = square([BOX] * 2, lambda x, y: [x**2 + y**2 == 1, (x**2 + y**2 - 1) * (x + 4) == 0])
    found = find_solutions(m)
    assert np.hypot(*points(m, found).T) == pytest.approx(1) and len(found) > 5
    assert not any(solution.verified for solution in found) and not found.complete
    assert "continuum" in str(found)


@pytest.mark.parametrize(("excess", "count"), [(1e-9, 1), (1e-3, 0)])
def test_infeasible_means_infeasible_beyond_the_tolerance(excess, count):
    m = square([BOX] * 2, lambda x, y: [x**2 + y**2 + x * y == 3, x * y == 1 + excess])
    m.x[0].setlb(0)
    found = find_solutions(m)
    assert len(found) == count and found.complete == (count == 0)


def test_tanks_in_a_row_branch_on_each_root():
    def rows(*x):
        yield x[0] ** 3 == x[0]
        for before, here in itertools.pairwise(x):
            yield here**2 == before + 0.5

    known = [[-1.0], [0.0], [1.0]]
    for _ in range(5):
        known = [[*p, s * (p[-1] + 0.5) ** 0.5] for p in known if p[-1] > -0.5 for s in (-1, 1)]
    found = find_solutions(m := square([BOX] * 6, rows))
    assert_finds(m, found, known)
    assert _all_proven(found)


def test_a_block_without_roots_is_not_tried_on_every_unrelated_branch():
    def rows(*x):
        a, b = x[-2:]
        return [variable**2 == 1 for variable in x[:-2]] + [
            a**2 + b**2 - a * b == 1,
            a * b - a == 3,
        ]

    found = find_solutions(square([BOX] * 42, rows, shuffle=False), timelimit=120)
    assert len(found) == 0 and found.complete


def test_a_long_model_is_verified_in_parts():
    def rows(*x):
        yield x[0] ** 2 == 1
        for before, here in itertools.pairwise(x):
            yield here**3 + 4 * here == before

    found = find_solutions(square([BOX] + [FREE] * 1200, rows))
    assert len(found) == 2 and _all_proven(found)
