"""Newton's method from the user's values, on a model that has no degrees of freedom.

An interior-point solver first pushes each value off its bounds, and aggregation moves those that it
eliminates. Either can lose the root that the user's values point to. So these steps are taken on
the original equations, and only whole ones.
"""

from contextlib import suppress

import numpy as np

from ipresolve.backends.interface import Reply, Settings
from ipresolve.backends.ipopt import USUAL_VIOLATION, number_in
from ipresolve.explain.phrases import counted
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.numerics.equations import Linear, Subsystem
from ipresolve.numerics.linearise import ROOT_RESIDUAL
from ipresolve.numerics.newton import RootResult, full_step, newton
from ipresolve.numerics.rank import LeastNorm
from ipresolve.presolve.postsolve.values import seen_by_solver
from ipresolve.problem.graph import Floats, Indices, as_indices, nodes_under
from ipresolve.problem.incidence import TooDense
from ipresolve.problem.problem import Problem, has_objective
from ipresolve.problem.reduced import Reduced
from ipresolve.problem.status import Status
from ipresolve.runtime.budget import OutOfTime
from ipresolve.solving.answer import Answer
from ipresolve.solving.judge.verdict import Verdict
from ipresolve.solving.judge.violations import largest_violation
from ipresolve.solving.outcome import Presolved

_MOST_STEPS = 12
_USUAL_TOLERANCE = 1e-8  # Ipopt's tol
_NEAR = 1e-9  # a scaled residual that counts as a root's once no step gains any more
_NEAR_WITH_CALLS = 1e-7  # Steam tables iterate inside, and are noisy. The judge has the last word.


def follow_newton(outcome: Presolved, most_steps: float) -> RootResult | None:
    """None if the model has degrees of freedom, or if whole steps don't converge."""
    rows, variables = outcome.original.rows, outcome.original.variables
    targets = np.where(rows["lower"] == rows["upper"], rows["lower"], np.nan)
    free = _unknowns(outcome.original)
    if not 0 < len(free) <= np.isfinite(targets).sum() or variables["integer"][free].any():
        return None
    if has_choice(outcome.reduced):
        return None
    inside = np.clip(np.nan_to_num(variables["start"]), variables["lower"], variables["upper"])
    evaluation = outcome.judge.evaluation(np.where(variables["fixed"], variables["start"], inside))
    with suppress(OutOfTime, TooDense), np.errstate(all="ignore"):
        equations = Subsystem.around(evaluation, targets, evaluation.is_free)
        near = _NEAR_WITH_CALLS if outcome.original.opaques else _NEAR
        return _root(equations, int(min(_MOST_STEPS, most_steps)), near)
    return None


def as_it_stands(outcome: Presolved, root: RootResult, given: Settings) -> Answer | None:
    """A root of the equations, if the solver would have nothing to add to it."""
    reduced = outcome.reduced
    if has_objective(reduced.problem):
        return None  # It takes the solver to give multipliers.
    verdict = outcome.judge.verdict(root.point, strictly(given))
    return without_a_solver(outcome, verdict, np.zeros(len(reduced.conditions)), root.steps, given)


def strictly(given: Settings) -> Tolerances:
    return Tolerances.exactly(min(number_in(given, "tol", np.inf), _USUAL_TOLERANCE))


def without_a_solver(
    outcome: Presolved, verdict: Verdict, duals: Floats, steps: int, given: Settings
) -> Answer | None:
    """None unless the point also meets the solver's tolerance in the model's own units."""
    miss = largest_violation(outcome.original, point := verdict.evaluation.point).amount
    if not (verdict.holds and miss <= number_in(given, "constr_viol_tol", USUAL_VIOLATION)):
        return None
    message = f"ipresolve: Optimal Solution Found, in {counted(steps, 'Newton step')}."
    reply = Reply(Status.OPTIMAL, message, point, duals)
    return Answer(reply.status, message, outcome, point, reply, verdict)


def _root(equations: Subsystem, most_steps: int, near: float) -> RootResult | None:
    equations.floor = 1.0
    point, is_root, steps = newton(
        equations,
        equations.start,
        most_steps,
        control=full_step,
        factorise=LeastNorm(),
        is_root=_is_met,
    )
    is_root = is_root or (steps < most_steps and _is_met(equations.at(point), near))
    return RootResult(equations.full_point(point), True, steps) if is_root else None


def has_choice(reduced: Reduced) -> bool:
    """Dependent equations may have hidden one from a count of the original's."""
    problem, table = reduced.problem, reduced.conditions
    unknowns = np.count_nonzero(seen_by_solver(reduced) & (reduced.lower < reduced.upper))
    has_freedom = np.count_nonzero(table["lower"] == table["upper"]) < unknowns
    return bool(has_freedom) and has_objective(problem)


def _is_met(linear: Linear, closeness: float = ROOT_RESIDUAL) -> bool:
    return bool((abs(linear.residuals) <= closeness).all())


def _unknowns(original: Problem) -> Indices:
    variables = original.variables
    is_held = nodes_under(original.graph, as_indices(original.rows["node"], original.objectives))
    is_free = (variables["lower"] < variables["upper"]) & ~variables["fixed"]
    return np.flatnonzero(is_held[: len(variables)] & is_free)
