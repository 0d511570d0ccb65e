"""Following an optimum from a near start, as a problem's numbers change."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ipresolve.nlp.tolerances import Tolerances
from ipresolve.numerics import sqp
from ipresolve.presolve.postsolve.multipliers import Multipliers
from ipresolve.problem.graph import Floats
from ipresolve.problem.incidence import TooDense
from ipresolve.runtime.budget import OutOfTime
from ipresolve.solving.judge.optimality import multipliers_of
from ipresolve.solving.judge.verdict import Judge, Verdict, by_violations

MAX_LOCAL_STEPS = 10  # More would no longer be near the start, and might reach any solution.


class Optimum(NamedTuple):
    """A strict local optimum."""

    verdict: Verdict
    multipliers: Multipliers
    steps: int

    @property
    def point(self) -> Floats:
        return self.verdict.evaluation.point


def follow_optimum(
    judge: Judge,
    start: Floats,
    multipliers: Floats | None,
    sign: float,
    tolerances: Tolerances,
    most_steps: int = MAX_LOCAL_STEPS,
) -> Optimum | None:
    """Find an optimum by full SQP steps. Multipliers have Ipopt's signs. `sign` -1 maximises."""
    variables = judge.original.variables
    is_free = ~variables["fixed"] & (variables["lower"] != variables["upper"])
    if ((variables["integer"] | variables["irregular"]) & is_free).any():
        return None
    inside = np.clip(start, variables["lower"], variables["upper"])
    with suppress(OutOfTime, TooDense), np.errstate(all="ignore"):
        evaluation = judge.evaluation(np.where(variables["fixed"], start, inside))
        layout = judge.layouts.for_search_from(evaluation)
        if layout is None or len(judge.original.objectives) > 1:
            return None
        guess = None if multipliers is None else sign * multipliers
        search = sqp.run_sqp(layout, evaluation, sign, tolerances.accuracy, guess, most_steps, True)
        if search.is_strict and not search.system.is_frozen.any():
            verdict = by_violations(search.end, tolerances)._replace(search=search)
            return Optimum(verdict, multipliers_of(search), search.steps) if verdict.holds else None
    return None


def may_be_trapped(verdict: Verdict) -> bool:
    """Return whether the objective curves down off an active side, towards a better optimum.

    A warm start stays on such a side, where a solver that pushes its start inward may leave it.
    """
    if (search := verdict.search) is None:
        return False
    with suppress(OutOfTime), np.errstate(all="ignore"):
        return sqp.may_be_trapped(search.system, search.scaled_duals, search.sides)
    return True
