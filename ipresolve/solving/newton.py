"""Newton's method from the user's values, on a model that has no degrees of freedom.

An interior-point solver first pushes each value off its bounds, and aggregation moves those that it
eliminates. Either can lose the root that the user's values point to. So these steps are taken on
the original equations, and only whole ones.
"""

from contextlib import suppress

import numpy as np

from ipresolve.backends.interface import Request
from ipresolve.explain.phrases import counted
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.numerics.equations import Linear, Subsystem
from ipresolve.numerics.linearise import ROOT_RESIDUAL
from ipresolve.numerics.newton import RootResult, full_step, newton
from ipresolve.numerics.rank import LeastNorm
from ipresolve.numerics.sqp import has_moved
from ipresolve.presolve.postsolve.values import seen_by_solver
from ipresolve.problem.graph import Floats, as_indices, nodes_under
from ipresolve.problem.incidence import TooDense
from ipresolve.problem.problem import has_objective
from ipresolve.problem.reduced import Reduced
from ipresolve.runtime.budget import OutOfTime
from ipresolve.solving.answer import (
    NO_CONVERGENCE,
    Answer,
    Progress,
    our_answer,
    strict_tolerances,
    tolerances_for,
)
from ipresolve.solving.job import Job, StartingPoint
from ipresolve.solving.judge.optimality import Freedom, multipliers_of
from ipresolve.solving.judge.verdict import Verdict
from ipresolve.solving.judge.violations import largest_violation
from ipresolve.solving.plan import Attempt
from ipresolve.solving.presolved import Presolved
from ipresolve.solving.solver_runs import settled_by_presolve

MOST_WHOLE_STEPS = 12
_NOISE = 1e-9  # a scaled residual that counts as a root's once no step gains any more
_NOISE_OF_CALLS = 1e-7  # Steam tables iterate inside. The judge has the last word.


def by_newton(attempt: Attempt, start: StartingPoint, request: Request) -> Answer | Progress:
    job = start.job
    settled = settled_by_presolve(job.raw, job.presolved) if start.is_ours else None
    return settled or root_as_answer(job, job.presolved, attempt.is_preparation)


def root_as_answer(job: Job, presolved: Presolved, wants_solver: bool = False) -> Answer | Progress:
    """Return the root as the answer if the solver has nothing to add, and else as its start."""
    root = follow_newton(presolved, job.settings.max_iterations)
    if not root.is_root:
        return Progress(NO_CONVERGENCE, root.steps)
    if not (
        wants_solver or has_objective(presolved.reduced.problem)
    ):  # A solver gives multipliers.
        verdict = presolved.judge.verdict(root.point, strict_tolerances(job.settings))
        if answer := without_a_solver(job, presolved, verdict, root.steps):
            return answer
    note = f"ipresolve first took {counted(root.steps, 'Newton step')} from your values."
    return Progress("converged", root.steps, root.point, note if root.steps else "")


def follow_newton(presolved: Presolved, most_steps: float = np.inf) -> RootResult:
    """Take whole steps from the values for as long as they converge, if the model is square."""
    variables = presolved.original.variables
    inside = np.clip(np.nan_to_num(variables["start"]), variables["lower"], variables["upper"])
    start = np.where(variables["fixed"], variables["start"], inside)
    if not is_square(presolved):
        return RootResult(start, False)
    evaluation, most_steps = presolved.judge.evaluation(start), min(MOST_WHOLE_STEPS, most_steps)
    with suppress(OutOfTime, TooDense), np.errstate(all="ignore"):
        equations = Subsystem.around(evaluation, presolved.original.targets, evaluation.is_free)
        equations.floor = 1.0
        point, is_root, steps = newton(
            equations,
            equations.start,
            int(most_steps),
            control=full_step,
            factorise=LeastNorm(),
            is_root=_is_met,
        )
        noise = _NOISE_OF_CALLS if presolved.original.opaques else _NOISE
        is_root = is_root or (steps < most_steps and _is_met(equations.at(point), noise))
        return RootResult(equations.full_point(point), is_root, steps)
    return RootResult(start, False)


def without_a_solver(
    job: Job, presolved: Presolved, verdict: Verdict, steps: int, duals: Floats | None = None
) -> Answer | None:
    """Return the answer if the point also meets the solver's tolerance in the model's units."""
    violation = largest_violation(presolved.original, verdict.evaluation.point).amount
    if not (verdict.holds and violation <= job.settings.max_violation()):
        return None
    message = f"Optimal Solution Found, in {counted(steps, 'Newton step')}."
    answer = our_answer(presolved, message, verdict)._replace(iterations=steps)
    if duals is None or answer.reply is None:
        return answer
    return answer._replace(reply=answer.reply._replace(duals=duals))


def by_judging(attempt: Attempt, start: StartingPoint, request: Request) -> Answer | Progress:
    """Accept a start that is a solution, whatever the solver has made of it.

    An optimum must be a strict one.
    """
    job, refusal = start.job, Progress("no solution")
    judge, tolerances = job.presolved.judge, tolerances_for(job.presolved).without_margin()
    given = judge.unpolished(start.point, tolerances)
    if not given.holds or (job.has_integers and len(job.raw.objectives)):
        return refusal
    verdict = judge.improved(given, tolerances, job.sign)
    search, evaluation = verdict.search, verdict.evaluation
    with np.errstate(all="ignore"):
        if search is None:
            is_solution = verdict.is_sound and not Freedom(evaluation).objective_has_choice
        else:
            has_left = has_moved(given.evaluation, evaluation, Tolerances.activity)
            is_solution = search.is_strict and not has_left
    if not is_solution:
        return refusal
    answer = our_answer(job.whole, "the solver's start is a solution.", verdict)
    return answer._replace(is_original=True, our_multipliers=search and multipliers_of(search))


def is_square(presolved: Presolved) -> bool:
    """Return whether there is an equation for each unknown, all continuous, and no choice."""
    original, variables = presolved.original, presolved.original.variables
    is_used = nodes_under(original.graph, as_indices(original.rows["node"], original.objectives))
    is_free = (variables["lower"] < variables["upper"]) & ~variables["fixed"]
    unknowns = np.flatnonzero(is_used[: len(variables)] & is_free)
    has_enough = 0 < len(unknowns) <= np.isfinite(original.targets).sum()
    is_continuous = not variables["integer"][unknowns].any()
    return has_enough and is_continuous and not has_choice(presolved.reduced)


def has_choice(reduced: Reduced) -> bool:
    """Return whether the objective has freedom, which dependent rows may hide in the original."""
    problem, table = reduced.problem, reduced.conditions
    unknowns = np.count_nonzero(seen_by_solver(reduced) & (reduced.lower < reduced.upper))
    has_freedom = np.count_nonzero(table["lower"] == table["upper"]) < unknowns
    return bool(has_freedom) and has_objective(problem)


def meets_the_equations(presolved: Presolved, point: Floats) -> bool:
    evaluation = presolved.judge.evaluation(point)
    with suppress(TooDense), np.errstate(all="ignore"):
        is_met = evaluation.violations <= Tolerances.feasibility * evaluation.scale.lenient_rows
        return bool(is_met[np.isfinite(presolved.original.targets)].all())
    return False


def _is_met(linear: Linear, tolerance: float = ROOT_RESIDUAL) -> bool:
    return bool((abs(linear.residuals) <= tolerance).all())
