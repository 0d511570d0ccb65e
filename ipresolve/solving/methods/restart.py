"""Running the solver again, in our scale, from a point that the judge has not found sound."""

from contextlib import suppress
from dataclasses import replace

from pyomo.common.errors import ApplicationError

from ipresolve.backends.ampl import AmplBackend
from ipresolve.backends.interface import Backend, Reply, Request
from ipresolve.backends.ipopt import (
    for_our_scaling,
    staying,
    stricter_than_usual,
    with_advice,
)
from ipresolve.backends.pyomo_solver import PyomoBackend
from ipresolve.formats.origin import rescaled
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.problem.incidence import TooDense
from ipresolve.problem.reduced import Reduced
from ipresolve.problem.status import Status
from ipresolve.solving.answer import Answer, judged
from ipresolve.solving.outcome import Presolved
from ipresolve.solving.scaling import scaling_factors

_MOST_RESTARTS = 3  # Each may end decades from where its scale was taken.
_RUNAWAY = 1e9  # the growth of a variable, over all of them, that shows an unbounded objective


def solve_scaled(
    inner: Backend, reduced: Reduced, request: Request, advice: dict[str, object]
) -> Reply:
    """With our factors at the start, if this kind of solver can be given any."""
    if isinstance(inner, (AmplBackend, PyomoBackend)):
        with suppress(TooDense):
            factors = scaling_factors(reduced)
            advice = for_our_scaling(inner) | advice
            if isinstance(inner, PyomoBackend):
                inner = replace(inner, factors=factors)
            else:
                inner = replace(inner, origin=rescaled(inner.origin, factors))
                request = replace(request, scale_model=True)
    return inner.solve(reduced, with_advice(inner, request, advice))


def put_right(
    inner: Backend,
    outcome: Presolved,
    reply: Reply,
    request: Request,
    tolerances: Tolerances,
    sign: float,
) -> Answer:
    """Judge the reply, and go on from it for as long as that leads to a better answer."""
    best = first = judged(outcome, reply, tolerances, sign)
    advice = stricter_than_usual(inner) | (
        {} if len(outcome.original.objectives) else staying(inner)
    )
    for _ in range(_MOST_RESTARTS):
        if best.restart is None:
            break
        try:
            reply = solve_scaled(inner, outcome.reduced.started_at(best.restart), request, advice)
        except ApplicationError:
            break
        answer = judged(outcome, reply, tolerances, sign)
        if answer.status is Status.UNBOUNDED and best.is_improvable:
            return answer
        if not _is_better(answer, best, sign):
            break
        best = answer
    return _as_unbounded(best) if _has_run_away(first, best) else best


def _is_better(second: Answer, first: Answer, sign: float) -> bool:
    """It is more feasible, or as feasible with no worse an objective."""
    if second.judgement is None or first.judgement is None:
        return False
    new, old = second.judgement, first.judgement
    if not (new.holds and old.holds):
        return new.holds or (not old.holds and new.violation.amount < old.violation.amount / 2)
    if not old.is_optimal:
        return sign * new.evaluation.objective <= sign * old.evaluation.objective
    return second.status.is_solved and second.restart is None


def _has_run_away(first: Answer, last: Answer) -> bool:
    if not (last.is_improvable and first.judgement and last.restart is not None):
        return False
    return bool((abs(last.restart) > _RUNAWAY * first.judgement.evaluation.scale.variables).any())


def _as_unbounded(answer: Answer) -> Answer:
    return Answer(
        Status.UNBOUNDED, "ipresolve: the objective improves without end.", answer.outcome
    )
