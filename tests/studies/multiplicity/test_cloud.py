"""Blocks that are too large for a proof."""

import numpy as np
import pyomo.environ as pyo
import pytest

from cases.models import azeotropic
from ipresolve import find_solutions
from ipresolve.runtime import threads
from ipresolve.studies.multiplicity import rounds
from ipresolve.studies.multiplicity.cloud import farthest_first
from tests.studies.multiplicity.systems import (
    assert_finds,
    points,
    slab,
    slab_profiles,
    square,
    without_proofs,
)
from tests.support import violation


@pytest.mark.parametrize(("strength", "count"), [(0.3, 2), (0.875, 2), (1.0, 0)])
def test_a_slab_has_the_profiles_that_shooting_gives(strength, count):
    found = find_solutions(m := slab(strength, 90))
    assert len(found) == count
    assert_finds(m, found, slab_profiles(strength, 90))
    assert all(solution.verified for solution in found) and not found.complete


def test_a_column_has_three_steady_states():
    found = find_solutions(m := azeotropic.build(50), seed=5)
    assert len(found) == 3 and all(solution.verified for solution in found)
    for solution in found:
        solution.load()
        assert violation(m) < 1e-12
    purities = sorted(solution[m.x[1, "methanol"]] for solution in found)
    assert purities == pytest.approx([0.882, 0.945, 0.952], abs=1e-3)
    assert "along a border of 2" in " ".join(str(found).split())


def test_the_cloud_itself_comes_close_to_each_solution():
    """No local solver has touched these points."""
    found = without_proofs(slab(0.5, 40))
    trail = max(found.trails, key=lambda one: one.size)
    cloud = trail.clouds[max(trail.clouds)].points
    assert len(found.points) == 2
    for solution in found.points:
        assert abs(cloud - solution.values[trail.variables]).max(axis=1).min() < 0.1


def test_a_ring_has_no_end_to_begin_at():
    def rows(*u):
        for i, here in enumerate(u):
            yield 400 * (u[i - 1] - 2 * here + u[(i + 1) % 70]) + here - here**3 == 0.1

    found = find_solutions(m := square([(-2, 2)] * 70, rows))
    assert_finds(m, found, [[root] * 70 for root in np.roots([-1, 0, 1, -0.1])])


def test_a_variable_in_every_row_and_a_row_of_all_variables():
    def rows(rate, *u):
        yield rate * (1 + sum(u) / len(u)) == 1
        for before, here, after in zip((0, *u), u, (*u[1:], 0), strict=False):
            yield (before - 2 * here + after) * (len(u) + 1) ** 2 + rate * pyo.exp(here) == 0

    found = find_solutions(square([(0, 2)] + [(0, 9)] * 80, rows))
    assert len(found) == 2 and all(solution.verified for solution in found)


def test_bounds_that_are_far_too_wide():
    found = find_solutions(m := slab(0.5, 70, bounds=(0, 1e6)))
    assert_finds(m, found, slab_profiles(0.5, 70))


def test_the_cloud_grows_with_the_number_of_solutions():
    m = square([(-1, 1)] * 2, lambda x, y: [pyo.sin(12 * x + y) == 0, pyo.sin(12 * y - x) == 0])
    proven, sampled = find_solutions(m), without_proofs(m)
    assert proven.complete and len(sampled.points) == len(proven) > 40
    assert not sampled.is_complete and sampled.unproven[0].stats.size > 1000


def test_the_answer_depends_on_the_seed_alone(monkeypatch):
    def final_cloud(seed):
        trail = without_proofs(slab(0.5, 20), seed).trails[0]
        return trail.clouds[max(trail.clouds)].points.tobytes()

    monkeypatch.setattr(threads, "usable_cores", lambda: 3)
    first = final_cloud(1)
    monkeypatch.setattr(threads, "usable_cores", lambda: 1)
    assert final_cloud(1) == first != final_cloud(2)


def test_leading_steps_are_reused_only_if_they_are_the_same():
    def reused(m, earlier):
        found = without_proofs(m, earlier=earlier.trails)
        assert len(found.points) == 2
        return found.unproven[0].stats.reused

    earlier, m = without_proofs(slab(0.5, 60, shuffle=False)), slab(0.5, 60, shuffle=False)
    m.rows[59].set_value(m.rows[59].body == -30)
    assert reused(m, earlier) >= 10
    assert reused(slab(0.6, 60, shuffle=False), earlier) == 0


def test_reuse_through_the_interface():
    earlier = find_solutions(slab(0.5, 70))
    found = find_solutions(m := slab(0.5, 70), reuse=earlier)
    assert_finds(m, found, slab_profiles(0.5, 70))
    assert "steps were reused" in " ".join(str(found).split())


def test_an_external_function_is_sampled_and_proves_nothing():
    m = square([(-3, 3)] * 2, lambda x, y: [y**2 == 4])
    m.f = pyo.ExternalFunction(lambda x: x**3 - x)
    m.call = pyo.Constraint(expr=m.f(m.x[0]) == 0)
    found = find_solutions(m)
    assert_finds(m, found, [[x, y] for x in (-1, 0, 1) for y in (-2, 2)])
    assert not found.complete and not any(solution.verified for solution in found)
    assert "external function" in " ".join(str(found).split())


def test_a_solver_gets_the_starts_that_fail(solver, monkeypatch):
    def failing(self, starts):
        return [(start, rounds.RootResult(start, False)) for start in starts]

    monkeypatch.setattr(rounds.SamplingRounds, "_endings", failing)
    monkeypatch.setattr(rounds, "_HITS_PER_ROOT", 1)
    m = slab(0.5, 70)
    assert len(find_solutions(m)) == 0
    ours, known = points(m, find_solutions(m, solver=solver)), np.array(slab_profiles(0.5, 70))
    assert len(ours) and abs(ours[:, None] - known).max(axis=2).min(axis=1).max() < 1e-7


def test_farthest_first():
    line, even = np.array([[0.0], [1], [4], [5], [5], [10]]), np.ones(6)
    assert line[farthest_first(line, 9, even), 0].tolist() == [4, 10, 0, 1, 5]
    assert line[farthest_first(line, 2, np.array([1, 1, 1, 1, 1, 0.5])), 0].tolist() == [4, 0]
