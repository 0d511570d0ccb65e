"""Handing the points to workers, and collecting what they find."""

from collections.abc import Callable
from concurrent.futures import Executor

import numpy as np

from ipresolve.runtime.budget import Budget
from ipresolve.runtime.errors import CallFailed
from ipresolve.runtime.progress import announce, bar, showing_progress
from ipresolve.runtime.workers import InThisThread, Workers, width_of
from ipresolve.solving.installation import BrokenInstallation
from ipresolve.studies.sweeps.frontier import Frontier
from ipresolve.studies.sweeps.station import Station
from ipresolve.studies.sweeps.task import BROKEN, ERROR, UNFINISHED, Row, Task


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
                workers.submit(*taken, station, home="station")
            try:
                point, (row, state) = next(workers.finished(Budget()))
                if row.status == BROKEN:
                    raise BrokenInstallation(row.reason)
                if row.status == UNFINISHED:
                    frontier.put_off(point, row)
                    continue
                keep(point, row)
            except CallFailed as error:  # It isn't kept, so that the next run tries again.
                lacking = [np.nan] * len(task.symbolic.outputs)
                point, row, state = error.name, Row(ERROR, str(error), lacking, 0, 0.0), None
            rows[point], opened = row, opened + 1
            if state is not None and task.is_warm:
                frontier.add(point, state)
            announce(f"{bar(len(rows) / len(task.points))} {len(rows):,} of {len(task.points):,}")
