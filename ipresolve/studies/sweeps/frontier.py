"""Running a sweep. Next comes the point that lies nearest to a solved one."""

from collections.abc import Callable
from concurrent.futures import Executor

import numpy as np

from ipresolve.backends.process import BrokenInstallation
from ipresolve.problem.graph import NONE, Floats, Mask
from ipresolve.runtime.budget import Budget
from ipresolve.runtime.errors import CallFailed
from ipresolve.runtime.progress import announce, bar, showing_progress
from ipresolve.runtime.workers import InThisThread, ResidentKey, Workers, concurrency_of
from ipresolve.solving.parametric.warm import SolvedPoint
from ipresolve.studies.sweeps.worker import (
    ERROR_STATUS,
    MET_A_LIMIT,
    PointResult,
    PointSolver,
    PointTask,
    Stage,
    Study,
)

_MAX_STORED_NUMBERS = 20_000_000  # in the solutions that are kept as starts
_MAX_QUICK_TRIES = 4  # for a point, each from another neighbour
_RETRY_DISTANCE_RATIO = 1.5**2  # to the first neighbour's distance; it covers a grid's diagonals


class Frontier:
    """The queue of points, and their neighbours. Distances are squared, in each input's range."""

    def __init__(self, points: Floats, home: Floats, is_due: Mask) -> None:
        """Begin near `home`, the inputs to which the model's values belong."""
        spans = np.ptp(points, axis=0)
        spans = np.where(spans, spans, 1)
        self._points, self._scaled, self._is_due = points, points / spans, is_due
        self._from_home = ((self._scaled - home / spans) ** 2).sum(axis=1)
        # To the nearest solved point from which each has not been tried.
        self._distances, self._nearest = np.full(len(points), np.inf), np.full(len(points), NONE)
        self._tried: dict[int, list[int]] = {}
        self._so_far: dict[int, PointResult] = {}
        self._limits: list[int] = []  # the points that have seemed infeasible
        self.states: dict[int, SolvedPoint] = {}

    def take(self) -> tuple[int, PointTask] | None:
        if not (due := np.flatnonzero(self._is_due)).size:
            return None
        point = int(due[(self._distances if self.states else self._from_home)[due].argmin()])
        self._is_due[point] = False
        nearest, tried = int(self._nearest[point]), self._tried.setdefault(point, [])
        if nearest != NONE and not tried and self._is_beyond_a_limit(point, nearest):
            stage = Stage.BEYOND_A_LIMIT
        elif nearest != NONE and len(tried) < _MAX_QUICK_TRIES:
            stage = Stage.QUICK
            tried.append(nearest)
        else:
            stage = Stage.AT_A_LIMIT if point in self._limits else Stage.FULL
            nearest = self._nearest_among(list(self.states), point)[0]
        so_far = self._so_far.pop(point, None)
        return point, PointTask(self._points[point], self.states.get(nearest), stage, so_far)

    def add(self, point: int, state: SolvedPoint) -> None:
        self.states[point], added = state, [point]
        if point in self._limits:
            self._limits.remove(point)
        if len(self.states) > max(4, _MAX_STORED_NUMBERS // (6 * len(state.values))):
            added = list(self.states)[len(self.states) // 2 :]
            self.states = {solved: self.states[solved] for solved in added}
            self._distances[:] = np.inf
        for solved in added:
            distances = ((self._scaled - self._scaled[solved]) ** 2).sum(axis=1)
            is_nearer = distances <= self._distances
            self._distances[is_nearer], self._nearest[is_nearer] = distances[is_nearer], solved

    def postpone(self, point: int, so_far: PointResult) -> None:
        """Keep a point until another neighbour is solved, or all else as near has been tried."""
        if so_far.reason == MET_A_LIMIT and point not in self._limits:
            self._limits.append(point)
        self._is_due[point], self._so_far[point], tried = True, so_far, self._tried[point]
        reach = _RETRY_DISTANCE_RATIO * self._nearest_among(tried, point)[1]
        other, distance = self._nearest_among([s for s in self.states if s not in tried], point)
        self._nearest[point] = other if distance <= reach else NONE
        self._distances[point] = min(distance, reach)

    def _is_beyond_a_limit(self, point: int, neighbour: int) -> bool:
        ends, limits = self._scaled[[point, neighbour]], self._scaled[self._limits]
        return bool(((ends.min(axis=0) <= limits) & (limits <= ends.max(axis=0))).all(axis=1).any())

    def _nearest_among(self, others: list[int], point: int) -> tuple[int, float]:
        if not others:
            return NONE, np.inf
        distances = ((self._scaled[others] - self._scaled[point]) ** 2).sum(axis=1)
        return others[distances.argmin()], distances.min()


def run_sweep(
    study: Study,
    executor: Executor | None,
    rows: dict[int, PointResult],
    keep: Callable[[int, PointResult], None],
) -> None:
    """Fill in the rows that are missing. Each is handed to `keep` as it comes."""
    if len(rows) == len(study.points):
        return
    is_due = ~np.isin(np.arange(len(study.points)), list(rows))
    frontier = Frontier(study.points, study.symbolic.raw.variables["start"][study.inputs], is_due)
    # With one call queued behind each that runs, no worker waits for us.
    max_open, ramp = (1 if executor is None else 2 * concurrency_of(executor)), 1
    with showing_progress(), Workers(executor or InThisThread()) as workers:
        solver = PointSolver(study)
        while len(rows) < len(study.points):
            # Until there is a solution to start from, few are tried at once.
            room = max_open if frontier.states or not study.is_warm else min(ramp, max_open)
            while workers.open < room and (taken := frontier.take()):
                workers.submit(*taken, solver, ResidentKey("solver"))
            try:
                point, reply = next(workers.finished(Budget()))
                if isinstance(reply, BrokenInstallation):
                    raise reply
                row, state = reply
                if not row.status:
                    frontier.postpone(point, row)
                    continue
                keep(point, row)
            except CallFailed as error:  # It isn't kept, so that the next run tries again.
                nans = [np.nan] * len(study.symbolic.outputs)
                point, row, state = (
                    error.name,
                    PointResult(ERROR_STATUS, str(error), nans, 0, 0.0),
                    None,
                )
            rows[point], ramp = row, ramp + 1
            if state is not None and study.is_warm:
                frontier.add(point, state)
            announce(f"{bar(len(rows) / len(study.points))} {len(rows):,} of {len(study.points):,}")
