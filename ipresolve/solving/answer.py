"""What an attempt has come to, and judging a solver's reply in the original problem."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ipresolve.backends.interface import Reply
from ipresolve.backends.ipopt import USUAL_TOLERANCE, USUAL_VIOLATION, SolverSettings
from ipresolve.explain.obstacles import overdetermined_equations
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.numerics.sqp import has_moved
from ipresolve.presolve.postsolve.multipliers import Multipliers
from ipresolve.presolve.postsolve.values import complete_point, seen_by_solver
from ipresolve.problem.graph import Floats
from ipresolve.problem.incidence import TooDense
from ipresolve.problem.problem import has_objective
from ipresolve.problem.status import Status
from ipresolve.solving.attempts import AttemptRecord
from ipresolve.solving.cautions import Concern
from ipresolve.solving.judge.optimality import multipliers_of
from ipresolve.solving.judge.verdict import Judge, Verdict
from ipresolve.solving.judge.violations import Demand
from ipresolve.solving.parametric.predictor import Waypoints
from ipresolve.solving.presolved import Presolved

NO_CONVERGENCE = "no convergence"
# After any other, the last point is huge or meaningless, and no start for another solve.
_LEAVING_A_START = (Status.LOCALLY_INFEASIBLE, Status.INFEASIBLE_OR_UNBOUNDED, Status.LIMIT)
_CURES = {
    Demand.INTEGRALITY: "The solver has relaxed the integer variables. Use one for integers, "
    "or apply 'core.relax_integer_vars' if the relaxation is what you want.",
    Demand.SET: "The solver ignores such sets. Use one that takes them.",
    Demand.PAIR: "The solver ignores complementarity. Use one that takes it.",
}


class Progress(NamedTuple):
    """How an attempt has ended that gave no answer."""

    outcome: str
    iterations: int = 0
    point: Floats | None = None  # a root of the equations, from which the solver may go on
    note: str = ""  # for the message, if it does


class Answer(NamedTuple):
    """A solution or a failure, with all that is known of it."""

    status: Status
    message: str
    presolved: Presolved  # the problem that was solved
    values: Floats | None = None  # of every original variable
    reply: Reply | None = None  # the solver's own
    judgement: Verdict | None = None  # on its point, whether or not that satisfies the model
    iterations: int = 0
    our_multipliers: Multipliers | None = None  # of the original, if the point is not the solver's
    restart: Floats | None = None  # from where another run of the solver may do better
    line: Waypoints = ()  # of the solutions from which it was predicted
    is_original: bool = False  # it is the solver's, on the model as the user wrote it
    may_be_trapped: bool = False  # a warm start has kept it on a bound that a cold one may leave
    # The driver adds the rest.
    concerns: Sequence[Concern] = ()
    reservation: str = ""  # why this solution calls for a second opinion
    fallback: str | None = None  # the attempt that gave it, if a reported one failed before
    attempts: Sequence[AttemptRecord] = ()
    find_presolve: Callable[[], Presolved] | None = None  # the model's, if `presolved` isn't that

    @property
    def verdict(self) -> Verdict | None:
        """The judgement, if the point is a solution."""
        return self.judgement if self.status.is_solved else None

    @property
    def is_accepted(self) -> bool:
        return self.status.is_solved and not self.reservation

    @property
    def has_stalled(self) -> bool:
        return self.reply is not None and self.reply.has_stalled

    @property
    def outcome(self) -> str:
        return self.reservation or ("stalled" if self.has_stalled else self.status.outcome)

    def was_cut_short(self, iterations: int | None) -> bool:
        """Return whether we have stopped the solver, for a stall or after these iterations."""
        is_at_limit = self.status is Status.LIMIT and self.iterations == iterations
        return self.has_stalled or is_at_limit

    @property
    def is_improvable(self) -> bool:
        """Whether its point is feasible, and was refused because a better one lies beside it."""
        return self.judgement is not None and not self.judgement.is_optimal

    @property
    def number(self) -> int:
        """AMPL's solve_result_num, which is the solver's own where we agree with it."""
        number = self.reply and self.reply.number
        return number if number and Status.of_solver(number) is self.status else self.status.value

    @property
    def duals(self) -> Floats | None:
        return self.reply.duals if self.reply and self.verdict else None

    def noting(self, note: str) -> "Answer":
        return self._replace(message=f"{self.message}\n{note}") if note else self

    def with_next_step(self, command: str) -> "Answer":
        """Add the cautions, or what to do about a failure."""
        if self.concerns:
            return self.noting("\n".join(f"Caution: {concern.text}" for concern in self.concerns))
        if self.status.is_solved or self.status is Status.BROKEN:
            return self
        answer, presolved = self, self.find_presolve() if self.find_presolve else self.presolved
        # Explaining a strong proof can take minutes, which nobody has asked for.
        is_cheap = presolved.options.tighten != "strong" and self.status is not Status.OUT_OF_TIME
        if is_cheap and (suspected := presolved.suspected) is not None:
            suspicion = f"Presolve suspects this, in exact arithmetic: {suspected.summary}"
            answer = self.noting(suspicion)
        return answer.noting(f"To look into it, run: {command}")

    def multipliers(self) -> Multipliers | None:
        if self.our_multipliers or self.reply is None or self.verdict is None:
            return self.our_multipliers
        return self.presolved.multipliers(
            self.verdict.evaluation.point, self.duals, self.reply.is_reversed
        )


def tolerances_for(presolved: Presolved, settings: SolverSettings | None = None) -> Tolerances:
    """Return the tolerances for a solver's point: ours, or the user's looser ones."""
    settings = settings or SolverSettings()
    feasibility = max(presolved.options.feasibility_tolerance, settings.loosest_tolerance)
    return Tolerances.of_solver(feasibility, settings.tolerance(0))


def strict_tolerances(settings: SolverSettings) -> Tolerances:
    """Return the tolerances for a point that no solver has seen."""
    return Tolerances.exactly(min(settings.tolerance(np.inf), USUAL_TOLERANCE))


def our_reply(presolved: Presolved, message: str, point: Floats) -> Reply:
    """Return a reply for a point that we have found, and at which no constraint has a price."""
    duals = np.zeros(len(presolved.reduced.conditions))
    return Reply(Status.OPTIMAL, f"ipresolve: {message}", point, duals)


def our_answer(presolved: Presolved, message: str, verdict: Verdict) -> Answer:
    """Return the answer for a solution that we have found and judged."""
    reply = our_reply(presolved, message, point := verdict.evaluation.point)
    return Answer(reply.status, reply.message, presolved, point, reply, verdict)


def judged(
    presolved: Presolved,
    reply: Reply,
    tolerances: Tolerances,
    sign: float,
    judge: Judge | None = None,
) -> Answer:
    """Judge a reply in the original problem, whose objective is minimised times `sign`.

    With a sign of 0, the point need not be an optimum.
    """
    return _judged(presolved, reply, tolerances, sign, judge)._replace(iterations=reply.iterations)


def _judged(
    presolved: Presolved, reply: Reply, tolerances: Tolerances, sign: float, judge: Judge | None
) -> Answer:
    reply = reply._replace(is_reversed=sign * presolved.sign < 0)
    reduced, status, judge = presolved.reduced, reply.status, judge or presolved.judge
    answer, seen = Answer(status, reply.message, presolved, reply=reply), seen_by_solver(reduced)
    if status is Status.OVERDETERMINED:
        equations = overdetermined_equations(presolved.original, presolved.names)
        return answer._replace(message=reply.message + equations)
    if reply.point is None or not np.isfinite(reply.point[seen]).all():
        lacking = Answer(Status.FAILED, f"{reply.message}, but it gave no values", presolved)
        return lacking if status.is_solved else answer
    if not (status.is_solved or status in (Status.FAILED, *_LEAVING_A_START)):
        return answer
    values = complete_point(reduced, reply.point, seen)
    if status is Status.FAILED:
        return _despite_failure(presolved, reply, judge, values, tolerances) or answer
    if not status.is_solved:
        return answer._replace(values=None if np.isnan(values).any() else values)
    given = judge.unpolished(values, tolerances)
    if not given.holds:  # A definition may have magnified a bound's overstep.
        inside = complete_point(reduced, np.clip(reply.point, reduced.lower, reduced.upper), seen)
        given = min(given, judge.unpolished(inside, tolerances), key=lambda v: v.violation.amount)
    is_near = _may_be_polished(given, tolerances)
    verdict = judge.improved(given, tolerances, sign) if is_near else given
    answer = answer._replace(judgement=verdict, restart=_restart(verdict, tolerances))
    if verdict.solution is None:
        complaint = _complaint(verdict, tolerances, presolved, reply.message)
        return answer._replace(status=Status.REJECTED, message=complaint, reply=None)
    found = None
    if verdict.search and has_moved(given.evaluation, verdict.evaluation, tolerances.accuracy):
        found = multipliers_of(verdict.search)
    return answer._replace(values=verdict.solution, our_multipliers=found)


def _despite_failure(
    presolved: Presolved, reply: Reply, judge: Judge, values: Floats, tolerances: Tolerances
) -> Answer | None:
    """Accept a root at which the solver's line search has broken down in rounding noise."""
    if has_objective(presolved.original):
        return None
    given = judge.unpolished(values, strict := tolerances.without_margin())
    if not (given.holds and (verdict := judge.improved(given, strict)).is_sound):
        return None
    message = f"the solver's last point is a solution. The solver said: {reply.message}"
    return our_answer(presolved, message, verdict)


def _may_be_polished(verdict: Verdict, tolerances: Tolerances) -> bool:
    """Return whether each row holds by our measure or a solver's, so polishing stays near."""
    if verdict.holds:
        return True
    evaluation = verdict.evaluation
    with suppress(TooDense), np.errstate(all="ignore"):
        allowed = np.maximum(USUAL_VIOLATION, tolerances.refusal * evaluation.scale.lenient_rows)
        return bool((evaluation.violations <= allowed).all())
    return False


def _restart(verdict: Verdict, tolerances: Tolerances) -> Floats | None:
    if verdict.better_start is not None:
        return verdict.better_start
    is_feasible = verdict.is_sound and verdict.violation.amount <= tolerances.feasibility
    point = verdict.evaluation.point
    is_beyond_help = verdict.violation.demand.is_discrete or np.isnan(point).any()
    return None if is_feasible or is_beyond_help else point


def _complaint(verdict: Verdict, tolerances: Tolerances, presolved: Presolved, said: str) -> str:
    violation = verdict.violation
    if not verdict.is_optimal:
        complaint = "ipresolve: the solver's point is no optimum, and was not loaded"
        return f"{complaint}: a better one lies beside it. The solver said: {said}"
    if np.isnan(verdict.evaluation.objective) and violation.amount <= tolerances.refusal:
        name = presolved.names.objective(0).name
        return f"ipresolve: the objective {name} is undefined at the solution"
    what = violation.in_words(presolved.original, presolved.names)
    cure = _CURES.get(violation.demand)
    size = f"{violation.amount:.3g}" + ("" if cure else " of its size")
    complaint = f"ipresolve: the solver's point violates {what} by {size}, and was not loaded."
    return " ".join(filter(None, [complaint, cure, f"The solver said: {said}"]))
