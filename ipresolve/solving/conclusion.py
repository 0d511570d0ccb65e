"""What a solve tells of the attempts that have failed."""

from pyomo.common.errors import ApplicationError

from ipresolve.backends.process import BrokenInstallation, require_functions
from ipresolve.explain.phrases import listing
from ipresolve.problem.status import Status
from ipresolve.solving.answer import Answer
from ipresolve.solving.initialization import Initialised
from ipresolve.solving.initialization.report import StartReport, obstacle_of, turned_negative
from ipresolve.solving.job import Job, StartingPoint
from ipresolve.solving.plan import ORIGINAL, Attempt, Method, Start

_PROVEN = "This is proven: no start and no solver can find a solution."
_LOCAL = "This is no proof: the infeasibility is only local, and another start may find a solution."
_UNCURED_BY_A_START = (Status.UNBOUNDED, Status.OVERDETERMINED)
_INITIALISING = (Start.INITIALISED, Start.REINITIALISED)


class Failures:
    """The failures of the attempts that are reported to the user."""

    def __init__(self) -> None:
        self.names: list[str] = []  # in order, also of crashes and of doubtful solutions
        self.is_final = False  # the solver can't start, even as the user has set it up
        self._answers: dict[str, Answer] = {}
        self._crashes: list[ApplicationError] = []

    def add(self, attempt: Attempt, failure: Answer | ApplicationError) -> None:
        if not attempt.is_reported:
            return
        self.names = [*(name for name in self.names if name != attempt.name), attempt.name]
        self.is_final = attempt.name == ORIGINAL.name and isinstance(failure, BrokenInstallation)
        if isinstance(failure, ApplicationError):
            self._crashes.append(failure)
        elif not failure.status.is_solved:
            self._answers[attempt.name] = failure

    def leave_hope_for(self, attempt: Attempt) -> bool:
        """Return whether an attempt can still help, given how the others have failed."""
        statuses = [answer.status for answer in self._answers.values()]
        if attempt.method is Method.JUDGE:  # It must not hide a solver that always crashes.
            return bool(statuses) and Status.UNBOUNDED not in statuses
        is_blameless = bool(statuses) and statuses[-1] in _UNCURED_BY_A_START
        return not (attempt.start in _INITIALISING and is_blameless)

    def most_telling(self, job: Job) -> Answer:
        """Return the failure of a plain solve, from whose last point scripts carry on.

        An earlier one takes its place if that is no error. Raises the first crash if all crashed.
        """
        if (proof := job.strictly_presolved).explanation is not None:
            return Answer(Status.INFEASIBLE, str(proof.explanation), proof)
        require_functions(job.raw)
        if not self._answers:
            if getattr(self._crashes[-1], "has_replied", False):
                return Answer(Status.BROKEN, str(self._crashes[-1]), job.presolved)
            raise self._crashes[0]
        in_order = sorted(self._answers, key=lambda name: name != ORIGINAL.name)
        best = min((self._answers[name] for name in in_order), key=lambda a: a.status.is_error)
        if fallbacks := self.names[1:]:
            best = best.noting(f"The fallbacks failed too: {listing(fallbacks)}.")
        # The user must learn why we refuse what a plain solve would call optimal.
        plain = self._answers.get(ORIGINAL.name)
        if plain and plain.status is Status.REJECTED and plain.message not in best.message:
            best = best.noting(plain.message)
        return best


def with_notes(
    answer: Answer, attempt: Attempt, start: StartingPoint, job: Job, failures: Failures
) -> Answer:
    """Add to an answer where it started, and which attempts have failed before it."""
    answer = answer.noting(start.note)
    if start.is_ours and answer.values is not None and answer.status.is_solved:
        # From a start of our own, the user can't know which root to expect.
        turned = job.cold_start().negative_in(answer.values)
        answer = answer.noting(turned_negative(turned, job.origin))
    if not (failed := [name for name in failures.names if name != attempt.name]):
        return answer
    if answer.status.is_solved:
        note = f"The fallback to {attempt.name} worked, after {listing(failed)} failed."
        answer = answer.noting(note)
    return answer._replace(fallback=attempt.name)


def concluded(answer: Answer, job: Job, initialised: Initialised | None) -> Answer:
    """Add what a failed initialisation has found, and whether infeasibility is proven."""
    if answer.status is Status.INFEASIBLE:
        return answer.noting(_PROVEN)
    if answer.status is Status.LOCALLY_INFEASIBLE:
        answer = answer.noting(_LOCAL)
    if initialised is None or initialised.converged or answer.status.is_hopeless:
        return answer
    if not job.strategy.initialize:
        return answer.noting(
            "" if answer.status.is_solved else obstacle_of(initialised, job.origin)
        )
    note = "The initialisation failed, so the solver started from your values."
    report = StartReport(initialised, job.origin, note)
    return answer.noting(note if answer.status.is_solved else str(report))
