"""Handing the points to workers, and collecting what they find."""

from collections.abc import Callable
from concurrent.futures import Executor

import numpy as np

from ipresolve.backends.installation import BrokenInstallation
from ipresolve.runtime.budget import Budget
from ipresolve.runtime.errors import CallFailed
from ipresolve.runtime.progress import announce, bar, showing_progress
from ipresolve.runtime.workers import InThisThread, ResidentKey, Workers, concurrency_of
from ipresolve.studies.sweeps.frontier import Frontier
from ipresolve.studies.sweeps.study import ERROR, Row, Study
from ipresolve.studies.sweeps.worker import PointSolver


def run_sweep(
    study: Study, executor: Executor | None, rows: dict[int, Row], keep: Callable[[int, Row], None]
) -> None:
    """Fill in the rows that are missing. Each is handed to `keep` as it comes."""
    if len(rows) == len(study.points):
        return
    is_due = ~np.isin(np.arange(len(study.points)), list(rows))
    frontier = Frontier(study.points, study.symbolic.raw.variables["start"][study.inputs], is_due)
    # With one call queued behind each that runs, no worker waits for us.
    widest, opened = (1 if executor is None else 2 * concurrency_of(executor)), 1
    with showing_progress(), Workers(executor or InThisThread()) as workers:
        solver = PointSolver(study)
        while len(rows) < len(study.points):
            # Until there is a solution to start from, few are tried at once.
            room = widest if frontier.states or not study.is_warm else min(opened, widest)
            while workers.open < room and (taken := frontier.take()):
                workers.submit(*taken, solver, ResidentKey("solver"))
            try:
                point, reply = next(workers.finished(Budget()))
                if isinstance(reply, BrokenInstallation):
                    raise reply
                row, state = reply
                if not row.status:
                    frontier.put_off(point, row)
                    continue
                keep(point, row)
            except CallFailed as error:  # It isn't kept, so that the next run tries again.
                lacking = [np.nan] * len(study.symbolic.outputs)
                point, row, state = error.name, Row(ERROR, str(error), lacking, 0, 0.0), None
            rows[point], opened = row, opened + 1
            if state is not None and study.is_warm:
                frontier.add(point, state)
            announce(f"{bar(len(rows) / len(study.points))} {len(rows):,} of {len(study.points):,}")
