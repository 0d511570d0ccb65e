"""From presolve's outcome to an answer that has been checked in the original problem."""

import contextlib
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from pyomo.common.errors import ApplicationError

from ipresolve.formats.nl.solution import (
    DOUBTFUL,
    FAILURE,
    INFEASIBLE,
    PROVEN_INFEASIBLE,
    REJECTED,
    SOLVED,
)
from ipresolve.outcome import Outcome
from ipresolve.postsolve.multipliers import Multipliers
from ipresolve.postsolve.values import (
    complete,
    has_no_objective_value,
    relative_violation,
    seen_by_solver,
)
from ipresolve.problem.graph import NONE, Floats
from ipresolve.problem.reduced import Reduced
from ipresolve.solving.poles import walk_around_poles
from ipresolve.solving.request import Reply, Request

# The solver's own tolerance is in its scaling, which we don't know.
_LEEWAY = 10.0
_SOLVER_TOLERANCES = ("tol", "constr_viol_tol", "acceptable_tol")


class Answer(NamedTuple):
    code: int  # AMPL's solve_result_num
    message: str
    values: Floats | None = None  # of every original variable
    multipliers: Multipliers | None = None
    reply: Reply | None = None  # if its point was accepted
    is_marginal: bool = False  # it was accepted only thanks to the leeway


class Inner(Protocol):
    def solve(self, reduced: Reduced, request: Request) -> Reply: ...

    @property
    def stricter_options(self) -> dict[str, Any]:
        """Those that make it go on from a point that it has accepted, if we know of any."""


def answer_to(
    outcome: Outcome,
    find_inner: Callable[[], Inner],
    request: Request,
    wants_multipliers: bool,
    avoids_poles: bool,
) -> Answer:
    """The inner solver is sought only if something is left to solve."""
    if outcome.explanation is not None:
        return Answer(PROVEN_INFEASIBLE, str(outcome.explanation))
    reduced, variables = outcome.reduced, outcome.reduced.problem.variables
    if not (seen_by_solver(reduced) | (variables["kept"] & ~variables["fixed"])).any():
        message, duals = (
            "ipresolve: presolve left nothing to solve",
            np.zeros(len(reduced.conditions)),
        )
        return _judged(
            outcome, Reply(SOLVED, message, variables["start"], duals), request, wants_multipliers
        )
    inner, began = find_inner(), time.perf_counter()
    # Half of the time is the solver's in any case.
    seconds = request.timelimit and request.timelimit / 2
    if avoids_poles and (walk := walk_around_poles(reduced, seconds)):
        reply = inner.solve(_started_at(reduced, walk.point), request.after(began))
        note = f"ipresolve moved the start in {walk.steps} steps, to keep it from crossing a pole."
        reply = reply._replace(message=f"{reply.message}\n{note}")
    else:
        reply = inner.solve(reduced, request.after(began))
    answer = _judged(outcome, reply, request, wants_multipliers)
    if not (inner.stricter_options and (answer.code == REJECTED or answer.is_marginal)):
        return answer
    stricter = replace(request.after(began), options=inner.stricter_options | request.options)
    try:
        reply = inner.solve(_started_at(reduced, reply.point), stricter)
    except ApplicationError:
        return answer
    second = _judged(outcome, reply, request, wants_multipliers)
    return second if answer.code == REJECTED or second.code <= answer.code else answer


def _started_at(reduced: Reduced, point: Floats | None) -> Reduced:
    moved = replace(reduced, problem=reduced.problem.copy())
    moved.problem.variables["start"] = point
    return moved


def _judged(outcome: Outcome, reply: Reply, request: Request, wants_multipliers: bool) -> Answer:
    reduced = outcome.reduced
    seen = seen_by_solver(reduced)
    reply = reply._replace(code=FAILURE) if reply.code < SOLVED else reply
    claims_success = reply.code < INFEASIBLE
    if reply.point is None or reply.code >= FAILURE or not np.isfinite(reply.point[seen]).all():
        lack = ", but it gave no values" if claims_success else ""
        return Answer(FAILURE if claims_success else reply.code, reply.message + lack)
    values = complete(reduced, reply.point, seen)
    if not claims_success:
        return Answer(reply.code, reply.message, None if np.isnan(values).any() else values)

    tolerance = _tolerance(outcome, request)
    limit = _LEEWAY * tolerance
    amount, row, variable = relative_violation(outcome.original, values, tolerance)
    if amount > limit:  # A definition may have magnified the solver's overstep of a bound.
        values = complete(reduced, np.clip(reply.point, reduced.lower, reduced.upper), seen)
        amount, row, variable = relative_violation(outcome.original, values, tolerance)
    if amount > limit:
        named = outcome.names.variable(variable) if row == NONE else outcome.names.row(row)
        fault = f"ipresolve: the solver's point violates {named.name} by {amount:.3g} of its size"
        return Answer(REJECTED, f"{fault}, and was not loaded. The solver said: {reply.message}")
    if has_no_objective_value(outcome.original, values):
        name = outcome.names.objective(0).name
        return Answer(REJECTED, f"ipresolve: the objective {name} is undefined at the solution")
    multipliers = outcome.multipliers(values, reply.duals) if wants_multipliers else None
    code = min(reply.code, DOUBTFUL)
    return Answer(code, reply.message, values, multipliers, reply, is_marginal=amount > tolerance)


def _tolerance(outcome: Outcome, request: Request) -> float:
    asked = []
    for name in request.options.keys() & _SOLVER_TOLERANCES:
        with contextlib.suppress(ValueError):  # Solvers also read Fortran's 1d-8.
            asked.append(float(str(request.options[name]).lower().replace("d", "e")))
    return max(1e-7, outcome.options.feasibility_tolerance, *asked)
