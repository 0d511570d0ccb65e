"""The order of a sweep: next comes the point that lies nearest to a solved one."""

from collections.abc import Callable
from concurrent.futures import Executor

import numpy as np

from ipresolve.problem.graph import Floats
from ipresolve.runtime.budget import Budget
from ipresolve.runtime.errors import CallFailed
from ipresolve.runtime.progress import announce, bar, showing_progress
from ipresolve.runtime.workers import InThisThread, Workers, width_of
from ipresolve.studies.sweeps.station import Order, Station
from ipresolve.studies.sweeps.task import ERROR, Row, Task
from ipresolve.studies.sweeps.warm import State

_MOST_NUMBERS = 20_000_000  # in the solutions that are kept as starts


class Frontier:
    """Distances are in units of each input's range."""

    def __init__(self, points: Floats, own: Floats, is_due: np.ndarray) -> None:
        """`own` are the inputs that the model has, to which its values belong."""
        spans = np.ptp(points, axis=0)
        self._places, self._is_due = points / np.where(spans, spans, 1), is_due
        self._from_own = ((self._places - own / np.where(spans, spans, 1)) ** 2).sum(axis=1)
        self._distances, self._nearest = np.full(len(points), np.inf), np.full(len(points), -1)
        self.states: dict[int, State] = {}

    def take(self) -> tuple[int, State | None] | None:
        if not (due := np.flatnonzero(self._is_due)).size:
            return None
        point = int(due[(self._distances if self.states else self._from_own)[due].argmin()])
        self._is_due[point] = False
        return point, self.states.get(int(self._nearest[point]))

    def add(self, point: int, state: State) -> None:
        self.states[point], added = state, [point]
        if len(self.states) > max(4, _MOST_NUMBERS // (4 * len(state.values))):
            added = list(self.states)[len(self.states) // 2 :]
            self.states, self._distances[:] = {own: self.states[own] for own in added}, np.inf
        for own in added:
            distances = ((self._places - self._places[own]) ** 2).sum(axis=1)
            is_nearer = distances <= self._distances
            self._distances[is_nearer], self._nearest[is_nearer] = distances[is_nearer], own


def run_sweep(
    task: Task, executor: Executor | None, rows: dict[int, Row], keep: Callable[[int, Row], None]
) -> None:
    """Fill in the rows that are missing. Each is handed to `keep` as it comes."""
    if len(rows) == len(task.points):
        return
    is_due = ~np.isin(np.arange(len(task.points)), list(rows))
    frontier = Frontier(task.points, task.symbolic.raw.variables["start"][task.inputs], is_due)
    # With one call queued behind each that runs, no worker waits for us.
    widest, opened = (1 if executor is None else 2 * width_of(executor)), 1
    with showing_progress(), Workers(executor or InThisThread()) as workers:
        station = Station(task)
        while len(rows) < len(task.points):
            # Until there is a solution to start from, few are tried at once.
            room = widest if frontier.states or not task.is_warm else min(opened, widest)
            while workers.open < room and (taken := frontier.take()):
                order = Order(task.points[taken[0]], taken[1])
                workers.submit(taken[0], order, station, home="station")
            try:
                point, (row, state) = next(workers.finished(Budget()))
                keep(point, row)
            except CallFailed as error:  # It isn't kept, so that the next run tries again.
                lacking = [np.nan] * len(task.symbolic.outputs)
                point, row, state = error.name, Row(ERROR, str(error), lacking, 0, 0.0), None
            rows[point], opened = row, opened + 1
            if state is not None and task.is_warm:
                frontier.add(point, state)
            announce(f"{bar(len(rows) / len(task.points))} {len(rows):,} of {len(task.points):,}")
