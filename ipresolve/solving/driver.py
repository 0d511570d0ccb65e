"""The one driver, which makes the attempts of a plan in turn until a solution is accepted."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

from pyomo.common.errors import ApplicationError

from ipresolve.backends.installation import BrokenInstallation
from ipresolve.backends.interface import Request
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.problem.status import Status
from ipresolve.runtime.clock import time_left, within
from ipresolve.solving.acceptance import has_run_away, is_better, reservation_about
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
    Formulation,
    Method,
    Plan,
    Start,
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
        self._reserve: Answer | None = None  # a doubtful solution, in case none is better
        self._finished: set[tuple[object, ...]] = set()  # attempts that no budget has cut short

    def solve(self, planner: Planner) -> Answer:
        job = self.job
        answer = self.execute((RESOLVE, PRESOLVE) if can_resolve(job) else (PRESOLVE,))
        return answer or self.execute(planner(features_of(job), job.strategy)) or self.conclude()

    def execute(self, plan: Plan) -> Answer | None:
        """Return the first accepted solution, or the reason why there can be none."""
        for attempt in plan:
            if (start := self._start_for(attempt)) is None:
                self._starts.previous = None
                continue
            is_second_opinion = self._wants_second_opinion
            answer = self._make(attempt, start)
            if answer and (answer.is_accepted or answer.status.is_hopeless):
                return self._finish(self._better_of(answer, self._reserve))
            if self._failures.is_final or (is_second_opinion and answer):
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
        is_new_start = attempt.start in (Start.PREVIOUS, Start.REINITIALISED)
        if not is_new_start and self._key(attempt) in self._finished:
            return None
        if not self._failures.leave_hope_for(attempt):
            return None
        if attempt.method in _ON_THE_FAMILY and not (
            self.job.neighbour and self.job.neighbour.warm
        ):
            return None
        if attempt.start is Start.PREVIOUS and self._starts.previous is None:
            return None
        with within(attempt.time_share * time_left().seconds):
            start = self._starts.get(attempt)
        return start if start and (attempt is PRESOLVE or is_on(attempt.name)) else None

    def _key(self, attempt: Attempt) -> tuple[object, ...]:
        """Return what an attempt does, apart from its budget."""
        aggregation = attempt.aggregation or self.job.options.method
        how = attempt.method, attempt.formulation, aggregation, attempt.uses_our_scaling
        return *how, attempt.start

    def _make(self, attempt: Attempt, start: StartingPoint) -> Answer | None:
        self._starts.previous = None
        try:
            with within(attempt.time_share * time_left().seconds):
                found = self._run(attempt, start)
        except ApplicationError as crash:  # A solver may crash from one start alone.
            self._finished.add(self._key(attempt))
            is_original = attempt.formulation is Formulation.ORIGINAL
            self._failures.add(
                attempt, crash, is_original and isinstance(crash, BrokenInstallation)
            )
            return None
        if isinstance(found, Progress):
            if found.point is not None:
                note = start.note if start.is_ours else found.note
                root = start._replace(values=found.point, is_root=True, note=note)
                self._starts.previous = self._starts.latest_root = root
            elif not attempt.is_preparation:
                self._finished.add(self._key(attempt))
            return None
        if not found.was_cut_short(attempt.iterations):
            self._finished.add(self._key(attempt))
        if found.values is not None and found.status.is_solved == attempt.is_preparation:
            self._starts.previous = start._replace(values=found.values, is_root=False)
        if attempt.is_preparation:
            return None
        answer = with_notes(found, attempt, start, self.job, self._failures)
        if answer.reservation:
            self._reserve = self._reserve or answer
        if not answer.is_accepted:
            self._failures.add(attempt, answer)
        return answer

    def _run(self, attempt: Attempt, start: StartingPoint) -> Answer | Progress:
        """Make an attempt, and restart the solver for as long as that gives a better answer."""
        job = self.job
        request = replace(job.request, stall_iterations=attempt.stall_iterations)
        if attempt.stall_iterations and not is_on(f"stall {attempt.stall_iterations}"):
            request = job.request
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

    def _better_of(self, answer: Answer, reserve: Answer | None) -> Answer:
        """Keep a sound solution in reserve if the second opinion has a worse objective."""
        if reserve is None or reserve.verdict is None:
            return answer
        if answer.verdict is None:
            return reserve
        old, new = (
            self.job.sign * a.evaluation.objective for a in (reserve.verdict, answer.verdict)
        )
        is_worse = new > old + Tolerances.uncertainty * abs(old)
        return reserve if reserve.may_be_trapped and is_worse else answer

    def _finish(self, answer: Answer) -> Answer:
        job = self.job
        if answer.is_original and answer.presolved.explanation is None:
            answer = answer._replace(find_presolve=lambda: job.presolved)
        answer = concluded(answer, job, self._starts.first_initialised)
        return answer._replace(attempts=self.journal.attempts)
