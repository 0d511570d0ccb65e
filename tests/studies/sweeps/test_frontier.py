from itertools import product

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ipresolve.solving.parametric.warm import SolvedPoint
from ipresolve.studies.sweeps.frontier import Frontier
from ipresolve.studies.sweeps.worker import MET_A_LIMIT, PointResult, Stage


def walk(points, succeeds):
    """Each try as (point, neighbour, is_quick). A point that isn't tried quickly is solved."""
    points = np.array(points, float)
    frontier, tries = Frontier(points, points[0], np.ones(len(points), bool)), []
    while taken := frontier.take():
        point, task = taken
        here, start = tuple(task.inputs), task.neighbour and tuple(task.neighbour.inputs)
        assert (task.so_far.iterations if task.so_far else 0) == sum(t[0] == here for t in tries)
        tries.append((here, start, task.stage is Stage.QUICK))
        if task.stage is Stage.QUICK and not succeeds(here, start):
            frontier.postpone(point, PointResult("", "", [], sum(t[0] == here for t in tries), 0.0))
        else:
            frontier.add(point, SolvedPoint(task.inputs, np.zeros(1)))
    return tries


def test_a_point_waits_for_a_neighbour_on_another_side():
    tries = walk(
        list(product(range(3), repeat=2)), lambda here, start: here != (0, 1) or start == (1, 1)
    )
    starts = [attempt[1:] for attempt in tries if attempt[0] == (0, 1)]
    assert starts[0] == ((0, 0), True) and starts[-1] == ((1, 1), True)


def test_on_a_line_nothing_is_tried_from_beyond_a_hard_point():
    tries = walk([(k,) for k in range(4)], lambda here, start: here != (2,))
    assert tries[2:] == [((2,), (1,), True), ((2,), (1,), False), ((3,), (2,), True)]


@given(st.lists(st.tuples(*[st.integers(0, 4)] * 3), min_size=1, max_size=30, unique=True))
def test_however_the_tries_fail_each_point_ends_once_and_repeats_no_start(points):
    tries = walk(points, lambda here, start: False)
    assert sorted(here for here, _, is_quick in tries if not is_quick) == sorted(points)
    assert len(set(tries)) == len(tries) <= 5 * len(points)


def test_points_behind_one_that_is_at_a_limit_get_a_single_try():
    points = np.arange(6.0)[:, None]
    frontier, stages = Frontier(points, points[0], np.ones(6, bool)), []
    while taken := frontier.take():
        point, task = taken
        if point < 3:
            frontier.add(point, SolvedPoint(task.inputs, np.zeros(1)))
            continue
        stages.append((point, task.stage))
        if task.stage is Stage.QUICK:
            frontier.postpone(point, PointResult("", MET_A_LIMIT, [], 0, 0.0))
    assert stages == [
        (3, Stage.QUICK),
        (3, Stage.AT_A_LIMIT),
        (4, Stage.BEYOND_A_LIMIT),
        (5, Stage.BEYOND_A_LIMIT),
    ]
