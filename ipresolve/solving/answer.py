"""What an attempt has come to, and judging a solver's reply in the original problem."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ipresolve.explain.obstacles import overdetermined_equations
from ipresolve.presolve.postsolve.multipliers import Multipliers
from ipresolve.presolve.postsolve.values import complete, seen_by_solver
from ipresolve.problem.graph import Floats
from ipresolve.problem.status import Status
from ipresolve.solving.cautions import Doubt
from ipresolve.solving.inner.request import Reply, Settings
from ipresolve.solving.inner.solver_options import number_in
from ipresolve.solving.judge.verdict import Judge, Tolerance, Verdict
from ipresolve.solving.judge.violations import Demand
from ipresolve.solving.outcome import Outcome
from ipresolve.solving.parametric.predictor import Line

# The solver's own tolerance is in its scaling, which we don't know.
_LEEWAY = 10.0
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
    outcome: Outcome
    values: Floats | None = None  # of every original variable
    reply: Reply | None = None  # the solver's own
    verdict: Verdict | None = None  # if its point was accepted
    fallback: str | None = None  # the attempt that gave it, unless that is the first
    presolved: Outcome | None = None  # the first attempt's, if this is the original model's
    find_presolved: Callable[[], Outcome] | None = None  # if it took no presolve
    of_a_minimum: Multipliers | None = None  # of the original, if they show it to be a strict one
    is_original: bool = False
    doubts: Sequence[Doubt] = ()
    line: Line = ()  # of the solutions from which it was predicted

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
        if self.doubts:
            return self.noting("\n".join(f"Caution: {doubt.text}" for doubt in self.doubts))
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
        if self.of_a_minimum or self.reply is None or self.verdict is None:
            return self.of_a_minimum
        return self.outcome.multipliers(
            self.verdict.reading.point, self.duals, self.reply.is_reversed
        )


def tolerance_for(outcome: Outcome, given: Settings) -> Tolerance:
    asked = (number_in(given, name, 0.0) for name in _SOLVER_TOLERANCES)
    wanted = max(1e-7, outcome.options.feasibility_tolerance, *asked)
    error = min(max(1e-6, _LEEWAY * number_in(given, "tol", 0)), 1e-5)
    return Tolerance(wanted, _LEEWAY * wanted, error)


def judged(
    outcome: Outcome, reply: Reply, tolerance: Tolerance, judge: Judge | None = None
) -> Answer:
    reduced, status, judge = outcome.reduced, reply.status, judge or outcome.judge
    answer, seen = Answer(status, reply.message, outcome, reply=reply), seen_by_solver(reduced)
    if status is Status.OVERDETERMINED:
        return answer._replace(
            message=reply.message + overdetermined_equations(outcome.original, outcome.names)
        )
    if reply.point is None or not np.isfinite(reply.point[seen]).all():
        lacking = Answer(Status.FAILED, f"{reply.message}, but it gave no values", outcome)
        return lacking if status.is_solved else answer
    if not (status.is_solved or status in _LEAVING_A_START):
        return answer
    values = complete(reduced, reply.point, seen)
    if not status.is_solved:
        return answer._replace(values=None if np.isnan(values).any() else values)
    verdict = judge.verdict(values, tolerance)
    if not verdict.holds:  # A definition may have magnified a bound's overstep.
        inside = np.clip(reply.point, reduced.lower, reduced.upper)
        verdict = judge.verdict(complete(reduced, inside, seen), tolerance)
    if verdict.holds:
        return answer._replace(values=verdict.solution, verdict=verdict)
    return Answer(Status.REJECTED, _complaint(verdict, tolerance, outcome, reply.message), outcome)


def _complaint(verdict: Verdict, tolerance: Tolerance, outcome: Outcome, said: str) -> str:
    violation = verdict.violation
    if violation.amount <= tolerance.limit:
        name = outcome.names.objective(0).name
        return f"ipresolve: the objective {name} is undefined at the solution"
    what, cure = violation.in_words(outcome.original, outcome.names), _CURES.get(violation.demand)
    size = f"{violation.amount:.3g}" + ("" if cure else " of its size")
    complaint = f"ipresolve: the solver's point violates {what} by {size}, and was not loaded."
    return " ".join(filter(None, [complaint, cure, f"The solver said: {said}"]))
