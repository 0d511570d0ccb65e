"""What an attempt has come to, and judging a solver's reply in the original problem."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ipresolve.backends.interface import Reply, Settings
from ipresolve.backends.ipopt import USUAL_VIOLATION, number_in
from ipresolve.explain.obstacles import overdetermined_equations
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.numerics.sqp import has_moved
from ipresolve.presolve.postsolve.multipliers import Multipliers
from ipresolve.presolve.postsolve.values import complete_point, seen_by_solver
from ipresolve.problem.graph import Floats
from ipresolve.problem.incidence import TooDense
from ipresolve.problem.problem import has_objective
from ipresolve.problem.status import Status
from ipresolve.solving.cautions import Concern
from ipresolve.solving.judge.optimality import multipliers_of
from ipresolve.solving.judge.verdict import Judge, Verdict
from ipresolve.solving.judge.violations import Demand
from ipresolve.solving.outcome import Presolved
from ipresolve.solving.parametric.predictor import Line

_SOLVER_TOLERANCES = ("tol", "constr_viol_tol", "acceptable_tol")
# After any other, the last point is huge or meaningless, and no start for another solve.
_LEAVING_A_START = (Status.LOCALLY_INFEASIBLE, Status.INFEASIBLE_OR_UNBOUNDED, Status.LIMIT)
_CURES = {
    Demand.INTEGRALITY: "The solver has relaxed the integer variables. Use one for integers, "
    "or apply 'core.relax_integer_vars' if the relaxation is what you want.",
    Demand.SET: "The solver ignores such sets. Use one that takes them.",
    Demand.PAIR: "The solver ignores complementarity. Use one that takes it.",
}


class Answer(NamedTuple):
    status: Status
    message: str
    outcome: Presolved
    values: Floats | None = None  # of every original variable
    reply: Reply | None = None  # the solver's own
    judgement: Verdict | None = None  # on its point, whether or not that was accepted
    fallback: str | None = None  # the attempt that gave it, unless that is the first
    presolved: Presolved | None = None  # the first attempt's, if this is the original model's
    find_presolved: Callable[[], Presolved] | None = None  # if it took no presolve
    our_multipliers: Multipliers | None = None  # of the original, if the point is not the solver's
    is_original: bool = False
    concerns: Sequence[Concern] = ()
    line: Line = ()  # of the solutions from which it was predicted
    restart: Floats | None = None  # from where another run of the solver may do better

    @property
    def verdict(self) -> Verdict | None:
        """If its point was accepted."""
        return self.judgement if self.status.is_solved else None

    @property
    def is_improvable(self) -> bool:
        """Its point is feasible, and was refused because a better one lies beside it."""
        return self.judgement is not None and not self.judgement.is_optimal

    @property
    def number(self) -> int:
        """AMPL's solve_result_num, which is the solver's own where we agree with it."""
        own = self.reply and self.reply.number
        return own if own and Status.of_solver(own) is self.status else self.status.value

    @property
    def duals(self) -> Floats | None:
        return self.reply.duals if self.reply and self.verdict else None

    def noting(self, note: str) -> "Answer":
        return self._replace(message=f"{self.message}\n{note}") if note else self

    def with_next_step(self, command: str) -> "Answer":
        """The cautions, or what to do about a failure."""
        if self.concerns:
            return self.noting("\n".join(f"Caution: {concern.text}" for concern in self.concerns))
        if self.status.is_solved or self.status is Status.BROKEN:
            return self
        answer, outcome = self, self.presolved or self.outcome
        # Explaining a strong proof can take minutes, which nobody has asked for.
        is_cheap = outcome.options.tighten != "strong" and self.status is not Status.OUT_OF_TIME
        if is_cheap and (suspected := outcome.suspected) is not None:
            answer = self.noting(
                f"Presolve suspects this, in exact arithmetic: {suspected.summary}"
            )
        return answer.noting(f"To look into it, run: {command}")

    def multipliers(self) -> Multipliers | None:
        if self.our_multipliers or self.reply is None or self.verdict is None:
            return self.our_multipliers
        return self.outcome.multipliers(
            self.verdict.evaluation.point, self.duals, self.reply.is_reversed
        )


def tolerances_for(outcome: Presolved, given: Settings) -> Tolerances:
    asked = (number_in(given, name, 0.0) for name in _SOLVER_TOLERANCES)
    feasibility = max(outcome.options.feasibility_tolerance, *asked)
    return Tolerances.of_solver(feasibility, number_in(given, "tol", 0))


def judged(
    outcome: Presolved,
    reply: Reply,
    tolerances: Tolerances,
    sign: float,
    judge: Judge | None = None,
) -> Answer:
    """The objective is minimised times `sign`. With 0, the point need not be its optimum."""
    reply = reply._replace(is_reversed=sign * outcome.sign < 0)
    reduced, status, judge = outcome.reduced, reply.status, judge or outcome.judge
    answer, seen = Answer(status, reply.message, outcome, reply=reply), seen_by_solver(reduced)
    if status is Status.OVERDETERMINED:
        return answer._replace(
            message=reply.message + overdetermined_equations(outcome.original, outcome.names)
        )
    if reply.point is None or not np.isfinite(reply.point[seen]).all():
        lacking = Answer(Status.FAILED, f"{reply.message}, but it gave no values", outcome)
        return lacking if status.is_solved else answer
    if not (status.is_solved or status in (Status.FAILED, *_LEAVING_A_START)):
        return answer
    values = complete_point(reduced, reply.point, seen)
    if status is Status.FAILED:
        return _despite_failure(outcome, reply, judge, values, tolerances) or answer
    if not status.is_solved:
        return answer._replace(values=None if np.isnan(values).any() else values)
    given = judge.unpolished(values, tolerances)
    if not given.holds:  # A definition may have magnified a bound's overstep.
        inside = complete_point(reduced, np.clip(reply.point, reduced.lower, reduced.upper), seen)
        given = min(
            given, judge.unpolished(inside, tolerances), key=lambda one: one.violation.amount
        )
    verdict = (
        judge.improved(given, tolerances, sign) if _may_be_polished(given, tolerances) else given
    )
    answer = answer._replace(judgement=verdict, restart=_restart(verdict, tolerances))
    if verdict.solution is None:
        complaint = _complaint(verdict, tolerances, outcome, reply.message)
        return answer._replace(status=Status.REJECTED, message=complaint, reply=None)
    has_left = verdict.search and has_moved(
        given.evaluation, verdict.evaluation, tolerances.accuracy
    )
    found = multipliers_of(verdict.search) if verdict.search and has_left else None
    return answer._replace(values=verdict.solution, our_multipliers=found)


def _despite_failure(
    outcome: Presolved, reply: Reply, judge: Judge, values: Floats, tolerances: Tolerances
) -> Answer | None:
    """A line search may break down in rounding noise, at a point that solves the equations."""
    if has_objective(outcome.original):
        return None
    given = judge.unpolished(values, strict := tolerances.without_margin())
    if not (given.holds and (verdict := judge.improved(given, strict)).is_sound):
        return None
    message = f"ipresolve: the solver's last point is a solution. The solver said: {reply.message}"
    point, duals = verdict.evaluation.point, np.zeros(len(outcome.reduced.conditions))
    reply = Reply(Status.OPTIMAL, message, point, duals, seconds=reply.seconds)
    return Answer(reply.status, message, outcome, point, reply, verdict)


def _may_be_polished(verdict: Verdict, tolerances: Tolerances) -> bool:
    """Each row holds by our measure or by a solver's. From further off, it might lead anywhere."""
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
    is_beyond_help = (
        verdict.violation.demand.is_discrete or np.isnan(verdict.evaluation.point).any()
    )
    return None if is_feasible or is_beyond_help else verdict.evaluation.point


def _complaint(verdict: Verdict, tolerances: Tolerances, outcome: Presolved, said: str) -> str:
    violation = verdict.violation
    if not verdict.is_optimal:
        complaint = "ipresolve: the solver's point is no optimum, and was not loaded"
        return f"{complaint}: a better one lies beside it. The solver said: {said}"
    if np.isnan(verdict.evaluation.objective) and violation.amount <= tolerances.refusal:
        name = outcome.names.objective(0).name
        return f"ipresolve: the objective {name} is undefined at the solution"
    what, cure = violation.in_words(outcome.original, outcome.names), _CURES.get(violation.demand)
    size = f"{violation.amount:.3g}" + ("" if cure else " of its size")
    complaint = f"ipresolve: the solver's point violates {what} by {size}, and was not loaded."
    return " ".join(filter(None, [complaint, cure, f"The solver said: {said}"]))
