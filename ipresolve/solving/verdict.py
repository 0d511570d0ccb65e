"""Judging a solver's reply in the original problem."""

from typing import Any, NamedTuple

import numpy as np

from ipresolve.explain.obstacles import overdetermined_equations
from ipresolve.formats.nl.solution import (
    BROKEN,
    DOUBTFUL,
    FAILURE,
    INFEASIBLE,
    LIMIT,
    OVERDETERMINED,
    PROVEN_INFEASIBLE,
    REJECTED,
    SOLVED,
    UNBOUNDED,
    UNDEFINED,
)
from ipresolve.presolve.postsolve.breaches import (
    Breach,
    Demand,
    has_objective_value,
    relative_breach,
)
from ipresolve.presolve.postsolve.values import complete, seen_by_solver
from ipresolve.problem.graph import Floats
from ipresolve.solving.outcome import Outcome
from ipresolve.solving.request import Reply
from ipresolve.solving.solver_options import number_in

# The solver's own tolerance is in its scaling, which we don't know.
_LEEWAY = 10.0
_SOLVER_TOLERANCES = ("tol", "constr_viol_tol", "acceptable_tol")
_CURES = {
    Demand.INTEGRALITY: "The solver has relaxed the integer variables. Use one for integers, "
    "or apply 'core.relax_integer_vars' if the relaxation is what you want.",
    Demand.SET: "The solver ignores such sets. Use one that takes them.",
    Demand.PAIR: "The solver ignores complementarity. Use one that takes it.",
}


class Answer(NamedTuple):
    code: int  # AMPL's solve_result_num
    message: str
    values: Floats | None = None  # of every original variable
    reply: Reply | None = None  # if its point was accepted
    is_marginal: bool = False  # it was accepted only thanks to the leeway

    @property
    def is_hopeless(self) -> bool:
        """No other start, method or solver can help."""
        return self.code in (PROVEN_INFEASIBLE, UNDEFINED, BROKEN)

    def noting(self, note: str) -> "Answer":
        return self._replace(message=f"{self.message}\n{note}")


class Tolerance(NamedTuple):
    """Relative to the terms of a row."""

    wanted: float
    limit: float  # beyond which a point is refused

    @classmethod
    def of(cls, outcome: Outcome, solver_options: dict[str, Any]) -> "Tolerance":
        asked = (number_in(solver_options, name, 0.0) for name in _SOLVER_TOLERANCES)
        wanted = max(1e-7, outcome.options.feasibility_tolerance, *asked)
        return cls(wanted, _LEEWAY * wanted)


def judged(outcome: Outcome, reply: Reply, tolerance: Tolerance) -> Answer:
    reduced, original = outcome.reduced, outcome.original
    seen, code = seen_by_solver(reduced), FAILURE if reply.code < SOLVED else reply.code
    if code == OVERDETERMINED:
        return Answer(code, reply.message + overdetermined_equations(original, outcome.names))
    # The last point of an unbounded solve is huge, and no start for another.
    is_useless = code >= FAILURE or UNBOUNDED <= code < LIMIT
    if reply.point is None or is_useless or not np.isfinite(reply.point[seen]).all():
        if code < INFEASIBLE:
            return Answer(FAILURE, f"{reply.message}, but it gave no values")
        return Answer(code, reply.message)
    values = complete(reduced, reply.point, seen)
    if code >= INFEASIBLE:
        return Answer(code, reply.message, None if np.isnan(values).any() else values)

    breach = relative_breach(original, values, tolerance.wanted)
    if breach.amount > tolerance.limit:  # A definition may have magnified a bound's overstep.
        values = complete(reduced, np.clip(reply.point, reduced.lower, reduced.upper), seen)
        breach = relative_breach(original, values, tolerance.wanted)
    if breach.amount > tolerance.limit:
        return Answer(REJECTED, f"{_complaint(breach, outcome)} The solver said: {reply.message}")
    if not has_objective_value(original, values):
        name = outcome.names.objective(0).name
        return Answer(REJECTED, f"ipresolve: the objective {name} is undefined at the solution")
    return Answer(
        min(code, DOUBTFUL), reply.message, values, reply, breach.amount > tolerance.wanted
    )


def _complaint(breach: Breach, outcome: Outcome) -> str:
    what = breach.demand.value.format(breach.named(outcome.original, outcome.names).name)
    cure = _CURES.get(breach.demand)
    size = f"{breach.amount:.3g}" + ("" if cure else " of its size")
    complaint = f"ipresolve: the solver's point violates {what} by {size}, and was not loaded."
    return f"{complaint} {cure}" if cure else complaint
