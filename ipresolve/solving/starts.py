"""The starting points of a solve's attempts."""

from dataclasses import replace

import numpy as np

from ipresolve.problem.graph import indices
from ipresolve.runtime.errors import ModelError
from ipresolve.solving.answer import NO_CONVERGENCE
from ipresolve.solving.attempts import Journal
from ipresolve.solving.heuristics import is_on
from ipresolve.solving.initialization import ColdStart, Initialised, find_start
from ipresolve.solving.job import Job, StartingPoint
from ipresolve.solving.newton import meets_the_equations
from ipresolve.solving.plan import Attempt, Start
from ipresolve.solving.poles import walk_around_poles


class Starts:
    """Makes each kind of start when an attempt first needs it, and keeps it."""

    def __init__(self, job: Job, journal: Journal) -> None:
        self._job, self._journal = job, journal
        self._given = self.latest_root = StartingPoint(job)
        self._made: dict[Start, StartingPoint | None] = {Start.GIVEN: self._given}
        self._last_held = self._shunned = indices(0)  # of our choice: the last time, and before
        self._evaluations_spent = 0  # by all initialisations
        self.previous: StartingPoint | None = None
        self.first_initialised: Initialised | None = None  # even if it has failed

    def get(self, attempt: Attempt) -> StartingPoint | None:
        kind = attempt.start
        if kind is Start.PREVIOUS:
            return self.previous
        if kind is Start.LATEST_ROOT:
            return self.latest_root
        if kind not in self._made or kind is Start.REINITIALISED:
            evaluations = np.inf if self._job.strategy.initialize else attempt.evaluations
            self._made[kind] = self._make(kind, evaluations - self._evaluations_spent)
        return self._made[kind]

    def _make(self, kind: Start, evaluations: float) -> StartingPoint | None:
        job = self._job
        if kind is Start.CLEAR_OF_POLES:
            return self._clear_of_poles()
        if kind is Start.INITIALISED:
            # Unasked, it needs no solver: the plan has runs of its own.
            cold = job.cold_start(self._journal if job.strategy.initialize else None)
            return self._initialised("initialisation", cold, evaluations)
        if kind is Start.REINITIALISED:
            if len(self._last_held) == 0 or evaluations <= 0 or not is_on("other variables held"):
                return None
            self._shunned = np.union1d(self._shunned, self._last_held)
            cold = replace(job.cold_start(), shunned=self._shunned)
            start = self._initialised("initialisation with other variables held", cold, evaluations)
            self._made[Start.INITIALISED] = start
            return start
        assert job.neighbour is not None
        near = job.started_at(job.neighbour.state.values)
        if kind is Start.NEIGHBOUR:
            return StartingPoint(near)
        if meets_the_equations(job.presolved, near.raw.variables["start"]):
            return None  # An initialisation would stay there.
        return self._initialised("initialisation from a neighbour", near.cold_start(), evaluations)

    def _clear_of_poles(self) -> StartingPoint:
        job = self._job
        walk = None if job.presolved.explanation else walk_around_poles(job.presolved.reduced)
        if walk is None or not is_on("the walk around poles"):
            return self._given
        note = f"ipresolve moved the start in {walk.steps} steps, to keep it from crossing a pole."
        return StartingPoint(job, walk.point, note=note)

    def _initialised(self, name: str, cold: ColdStart, evaluations: float) -> StartingPoint | None:
        """Return where an initialisation leads, if it converges to a new point."""
        job, self._last_held = self._job, indices(0)
        with self._journal.recording(name) as record:
            try:
                found = find_start(cold, evaluations)
            except ModelError:
                if job.strategy.initialize:
                    raise
                record.outcome = "refused"  # Unasked, its error must not replace the result.
                return None
            record.outcome = "converged" if found.converged else NO_CONVERGENCE
            record.iterations = found.evaluations
        self._evaluations_spent += found.evaluations
        self.first_initialised = self.first_initialised or found
        if not found.converged:
            return None
        self._last_held = found.chosen
        is_same = np.allclose(found.values, cold.raw.variables["start"], atol=0)
        if is_same and not job.strategy.initialize:
            return None
        has_choice = len(found.held) > 0 and len(job.raw.objectives) > 0
        is_root = not has_choice and found.violation is None
        note = "ipresolve first initialised the model."
        self.latest_root = StartingPoint(job.started_at(found.values), None, is_root, True, note)
        return self.latest_root
