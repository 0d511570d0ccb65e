"""From presolve's outcome to an answer that has been checked in the original problem."""

from typing import Any, NamedTuple

import numpy as np
from pyomo.common.errors import ApplicationError

from ipresolve.explain.obstacles import undefined_objective
from ipresolve.explain.phrases import counted
from ipresolve.formats.nl.solution import PROVEN_INFEASIBLE, REJECTED, SOLVED, UNDEFINED
from ipresolve.presolve.postsolve.breaches import largest_breach
from ipresolve.presolve.postsolve.values import seen_by_solver
from ipresolve.problem.graph import CONSTANT, degrees
from ipresolve.problem.problem import Problem
from ipresolve.runtime.clock import now
from ipresolve.solving.newton import Limits, follow_newton
from ipresolve.solving.option_routes import family_of
from ipresolve.solving.outcome import Outcome
from ipresolve.solving.poles import Walk, walk_around_poles
from ipresolve.solving.request import Inner, Reply, Request
from ipresolve.solving.solver_options import (
    USUAL_VIOLATION,
    number_in,
    only_steer,
    staying,
    stricter_than_usual,
    with_advice,
)
from ipresolve.solving.through_files import Executable
from ipresolve.solving.verdict import Answer, Tolerance, judged

_USUAL_TOLERANCE = 1e-8  # Ipopt's tol


class Starts(NamedTuple):
    """Which of our walks may move the start."""

    newton: bool
    avoid_poles: bool
    is_answer: bool = False  # the start is all that the solver has to find, so it is to stay there


def answer_by_presolve(raw: Problem, outcome: Outcome) -> Answer | None:
    """None if it takes a solver."""
    if outcome.explanation is not None:
        return Answer(PROVEN_INFEASIBLE, str(outcome.explanation))
    if cause := undefined_objective(raw, outcome.original, outcome.names):
        return Answer(UNDEFINED, f"ipresolve: {cause}")
    reduced, variables = outcome.reduced, outcome.reduced.problem.variables
    if (seen_by_solver(reduced) | (variables["kept"] & ~variables["fixed"])).any():
        return None
    message, duals = "ipresolve: presolve left nothing to solve", np.zeros(len(reduced.conditions))
    return judged(
        outcome, Reply(SOLVED, message, variables["start"], duals), Tolerance.of(outcome, {})
    )


def answer_to_reduced(inner: Inner, outcome: Outcome, request: Request, starts: Starts) -> Answer:
    """From the user's values, unless one of our own walks leads from them to a better start."""
    began, reduced, given = now(), outcome.reduced, inner.options_in_force(request)
    deadline = began + (request.timelimit or np.inf) / 2  # Half is the solver's in any case.
    limits = Limits(
        number_in(given, "tol", _USUAL_TOLERANCE), number_in(given, "max_iter", np.inf), deadline
    )
    advice, note = {}, ""
    if starts.is_answer:
        advice = staying(inner)
    elif starts.newton and (walk := follow_newton(outcome.original, reduced, limits)):
        is_idle = isinstance(inner, Executable) and only_steer(inner.name, given)
        if is_idle and not request.is_watched and (answer := _as_it_stands(outcome, walk, given)):
            return answer
        reduced, advice = reduced.started_at(walk.point), staying(inner)
        if walk.steps:
            note = f"ipresolve first took {counted(walk.steps, 'Newton step')} from your values."
    elif starts.avoid_poles and (walk := walk_around_poles(reduced, deadline)):
        reduced = reduced.started_at(walk.point)
        note = f"ipresolve moved the start in {walk.steps} steps, to keep it from crossing a pole."
    request = with_advice(inner, request, inner.tuning(reduced))
    reply = inner.solve(reduced, with_advice(inner, request.after(began), advice))
    answer = _checked(inner, outcome, reply, request.after(began), Tolerance.of(outcome, given))
    return answer.noting(note) if note else answer


def _as_it_stands(outcome: Outcome, walk: Walk, given: dict[str, Any]) -> Answer | None:
    """A root of the equations, if the solver would have nothing to add to it."""
    reduced, tolerance = outcome.reduced, min(number_in(given, "tol", np.inf), _USUAL_TOLERANCE)
    if (degrees(reduced.problem.graph)[reduced.problem.objectives] != CONSTANT).any():
        return None  # It takes the solver to give multipliers.
    message = f"ipresolve: Optimal Solution Found, in {counted(walk.steps, 'Newton step')}."
    reply = Reply(SOLVED, message, walk.point, np.zeros(len(reduced.conditions)))
    answer = judged(outcome, reply, Tolerance(tolerance, tolerance))
    if answer.code != SOLVED or answer.values is None:
        return None
    miss = largest_breach(outcome.original, answer.values).amount
    return answer if miss <= number_in(given, "constr_viol_tol", USUAL_VIOLATION) else None


def answer_to_original(
    inner: Inner, whole: Outcome, request: Request, as_written: bool = True
) -> Answer:
    """What the solver would hand to the user as solved is not refused for its last digits."""
    began, tolerance = now(), Tolerance.of(whole, inner.options_in_force(request))
    if family_of(inner.name):
        tolerance = tolerance._replace(limit=max(tolerance.limit, USUAL_VIOLATION))
    reply = (inner.solve_original if as_written else inner.solve)(whole.reduced, request)
    return _checked(inner, whole, reply, request.after(began), tolerance)


def _checked(
    inner: Inner, outcome: Outcome, reply: Reply, request: Request, tolerance: Tolerance
) -> Answer:
    """A point that misses the tolerance gets a second run, with a stricter one."""
    is_reversed = number_in(inner.options_in_force(request), "obj_scaling_factor", 1.0) < 0
    answer = judged(outcome, reply._replace(is_reversed=is_reversed), tolerance)
    advice = stricter_than_usual(inner)
    if not (advice and (answer.code == REJECTED or answer.is_marginal)) or reply.point is None:
        return answer
    if len(outcome.original.objectives) == 0:
        advice |= staying(inner)
    try:
        reply = inner.solve(
            outcome.reduced.started_at(reply.point), with_advice(inner, request, advice)
        )
    except ApplicationError:
        return answer
    second = judged(outcome, reply._replace(is_reversed=is_reversed), tolerance)
    return second if second.reply and second.code <= answer.code else answer
