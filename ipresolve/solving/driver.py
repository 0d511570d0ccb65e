"""The one driver, which makes the attempts of a plan in turn until a solution is accepted."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

from pyomo.common.errors import ApplicationError

from ipresolve.backends.interface import Request
from ipresolve.problem.status import Status
from ipresolve.runtime.budget import time_left, within
from ipresolve.solving.acceptance import better_solution, has_run_away, is_better, reservation_about
from ipresolve.solving.answer import Answer, Progress
from ipresolve.solving.attempts import Journal
from ipresolve.solving.conclusion import Failures, concluded, with_notes
from ipresolve.solving.features import features_of
from ipresolve.solving.heuristics import is_on
from ipresolve.solving.job import Job, StartingPoint
from ipresolve.solving.newton import by_judging, by_newton
from ipresolve.solving.parametric.neighbour import by_continuation, by_prediction, from_neighbour
from ipresolve.solving.plan import (
    PRESOLVE,
    RESOLVE,
    Attempt,
    Features,
    Method,
    Plan,
    Strategy,
    plan_for_a_solve,
)
from ipresolve.solving.resolve import by_resolving, by_warm_solver, can_resolve, remember
from ipresolve.solving.solver_runs import by_presolve, by_solver, restarted
from ipresolve.solving.starts import Starts

Planner = Callable[[Features, Strategy], Plan]
_Found = TypeVar("_Found", Answer, Answer | Progress)

_METHODS: dict[Method, Callable[[Attempt, StartingPoint, Request], Answer | Progress]] = {
    Method.PRESOLVE: by_presolve,
    Method.NEWTON: by_newton,
    Method.SOLVER: by_solver,
    Method.JUDGE: by_judging,
    Method.RESOLVE: by_resolving,
    Method.WARM_SOLVER: by_warm_solver,
    Method.PREDICTOR_CORRECTOR: by_prediction,
    Method.NEIGHBOURS_SOLVER: from_neighbour,
    Method.CONTINUATION: by_continuation,
}
_ON_THE_FAMILY = (Method.PREDICTOR_CORRECTOR, Method.NEIGHBOURS_SOLVER, Method.CONTINUATION)
_MOST_RESTARTS = 3  # Each may end decades from where its scale was taken.


def solve_job(job: Job, planner: Planner = plan_for_a_solve) -> Answer:
    """Solve a job by the plan that suits it. Raises ApplicationError if the solver only crashes."""
    answer = Driver(job).solve(planner)
    remember(job, answer)
    return answer


class Driver:
    """Executes plans on one job, and keeps what their attempts have learnt."""

    def __init__(self, job: Job) -> None:
        self.job, self.journal = job, Journal(job.request.echo)
        self._starts, self._failures = Starts(job, self.journal), Failures()
        self.last_answer: Answer | None = None
        self._reserve: Answer | None = None  # a doubtful solution, in case none is better
        # Each attempt so far with its start, and whether a budget of ours has cut it short.
        self._made: list[tuple[Attempt, StartingPoint, bool]] = []

    def solve(self, planner: Planner) -> Answer:
        job = self.job
        answer = self.execute((RESOLVE, PRESOLVE) if can_resolve(job) else (PRESOLVE,))
        return answer or self.execute(planner(features_of(job), job.strategy)) or self.conclude()

    def execute(self, plan: Plan) -> Answer | None:
        """Return the first accepted solution, or the reason why there can be none."""
        for attempt in plan:
            is_second_opinion = self._wants_second_opinion
            start, self._starts.previous = self._start_for(attempt), None
            if start is None or (answer := self._make(attempt, start)) is None:
                if self._failures.is_final:
                    break
            elif answer.is_accepted or answer.status.is_hopeless:
                return self._finish(better_solution(answer, self._reserve, self.job))
            elif is_second_opinion:
                break
        return None

    def conclude(self) -> Answer:
        """Return a doubtful solution, or else the most telling failure, when the plans are done."""
        return self._finish(self._reserve or self._failures.most_telling(self.job))

    @property
    def _wants_second_opinion(self) -> bool:
        """Whether there is a sound solution, which is only not the one that may be meant."""
        return bool(self._reserve and self._reserve.verdict and self._reserve.verdict.is_sound)

    def _start_for(self, attempt: Attempt) -> StartingPoint | None:
        """Return where an attempt begins, or None if it doesn't apply."""
        if self._wants_second_opinion and not attempt.is_second_opinion:
            return None
        has_family = self.job.neighbour is not None and self.job.neighbour.warm is not None
        if attempt.method in _ON_THE_FAMILY and not has_family:
            return None
        if not self._failures.leave_hope_for(attempt):
            return None
        with within(attempt.time_share * time_left().seconds):
            start = self._starts.get(attempt)
        if start is None or self._would_repeat(attempt, start):
            return None
        return start if attempt is PRESOLVE or is_on(attempt.name) else None

    def _would_repeat(self, attempt: Attempt, start: StartingPoint) -> bool:
        """Return whether it has been made before, and a larger budget would not change its end."""
        aggregation = self.job.options.method
        return any(
            earlier_start is start
            and earlier.work(aggregation) == attempt.work(aggregation)
            and earlier.is_reported >= attempt.is_reported
            and not (was_cut_short and attempt.has_more_budget_than(earlier))
            for earlier, earlier_start, was_cut_short in self._made
        )

    def _make(self, attempt: Attempt, start: StartingPoint) -> Answer | None:
        """Make an attempt, note what it has found, and return its answer if it has one."""
        try:
            with within(attempt.time_share * time_left().seconds):
                found = self._run(attempt, start)
        except ApplicationError as crash:  # A solver may crash from one start alone.
            self._failures.add(attempt, crash)
            found = Progress("crashed")
        if isinstance(found, Progress) and found.point is not None:
            note = start.note if start.is_ours else found.note
            root = start._replace(values=found.point, is_root=True, note=note)
            self._starts.previous = self._starts.latest_root = root
            return None
        was_cut_short = isinstance(found, Answer) and found.was_cut_short(attempt.iterations)
        self._made.append((attempt, start, was_cut_short))
        if isinstance(found, Progress):
            return None
        if attempt.is_preparation:
            if found.status.is_solved:
                self._starts.previous = start._replace(values=found.values, is_root=False)
            return None
        self.last_answer = answer = with_notes(found, attempt, start, self.job, self._failures)
        if answer.reservation:
            self._reserve = self._reserve or answer
        if not answer.is_accepted:
            self._failures.add(attempt, answer)
        return answer

    def _run(self, attempt: Attempt, start: StartingPoint) -> Answer | Progress:
        """Make an attempt, and restart the solver for as long as that gives a better answer."""
        job = self.job
        request = replace(job.request, stall_iterations=attempt.stall_iterations)
        if attempt.iterations is not None:
            request = job.backend.limited(request, attempt.iterations)
        method = _METHODS[attempt.method]
        first = self._recorded(attempt.name, start, lambda: method(attempt, start, request))
        if isinstance(first, Progress) or attempt.method not in (Method.SOLVER, Method.WARM_SOLVER):
            return first
        best, name = first, f"{attempt.name}, restarted in our scale"
        for _ in range(_MOST_RESTARTS):
            if best.restart is None or not is_on("restarts in our scale"):
                break
            try:
                answer = self._recorded(name, start, partial(restarted, job, best, request))
            except ApplicationError:
                break
            if answer.status is Status.UNBOUNDED and best.is_improvable:
                return answer
            if not is_better(answer, best, job.sign):
                break
            best = answer
        if has_run_away(first, best):
            message = "ipresolve: the objective improves without end."
            return Answer(Status.UNBOUNDED, message, best.presolved)
        return best

    def _recorded(self, name: str, start: StartingPoint, run: Callable[[], _Found]) -> _Found:
        """Record one run, and put its solution to the test of acceptance."""
        with self.journal.recording(name) as record:
            found = run()
            if isinstance(found, Answer) and found.verdict is not None:
                found = found._replace(concerns=self.job.review(found.verdict).concerns())
                found = found._replace(reservation=reservation_about(found, self.job, start))
            record.outcome, record.iterations = found.outcome, found.iterations
        return found

    def _finish(self, answer: Answer) -> Answer:
        job = self.job
        if answer.is_original and answer.presolved.explanation is None:
            answer = answer._replace(find_presolve=lambda: job.presolved)
        answer = concluded(answer, job, self._starts.first_initialised)
        return answer._replace(attempts=self.journal.attempts)
