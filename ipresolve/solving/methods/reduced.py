"""Running the solver, on what presolve has left or on the original model."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from pyomo.common.errors import ApplicationError

from ipresolve.backends.ampl import AmplBackend
from ipresolve.backends.interface import Reply
from ipresolve.backends.ipopt import (
    USUAL_VIOLATION,
    number_in,
    only_solve,
    only_steer,
    staying,
    with_advice,
)
from ipresolve.backends.option_routes import family_of
from ipresolve.explain.obstacles import undefined_objective
from ipresolve.explain.phrases import counted
from ipresolve.presolve import options as presolve
from ipresolve.presolve.postsolve.values import seen_by_solver
from ipresolve.problem.problem import Problem
from ipresolve.problem.reduced import unreduced
from ipresolve.problem.status import Status
from ipresolve.runtime.budget import time_left, within
from ipresolve.runtime.clock import now
from ipresolve.solving.answer import Answer, judged, tolerances_for
from ipresolve.solving.job import Job, Method
from ipresolve.solving.methods.newton import as_it_stands, follow_newton, has_choice
from ipresolve.solving.methods.poles import walk_around_poles
from ipresolve.solving.methods.restart import put_right, solve_scaled
from ipresolve.solving.outcome import Presolved


def on_reduced(job: Job) -> Answer:
    outcome = job.presolved
    if outcome.explanation and (loose := job.loosened(outcome.options)):
        job.record.proof = Answer(Status.INFEASIBLE, str(outcome.explanation), outcome)
        outcome = replace(job, options=loose).presolved
    job.record.first = job.record.first or outcome
    if job.request.tee:
        job.request.echo(f"{outcome}\n\n")
    return by_presolve(job.raw, outcome) or _by_solver(job, outcome)


def aggregated_by(method: presolve.Method) -> Method:
    def attempt(job: Job) -> Answer | None:
        options = replace(job.options, method=method)
        return None if options == job.options else on_reduced(replace(job, options=options))

    return attempt


def on_original(job: Job) -> Answer:
    """What the solver would hand to the user as solved is not refused for its last digits."""
    whole, request = job.whole, job.request
    request.echo("\nipresolve: falling back to the original model\n\n" * bool(job.record.tried))
    if (answer := by_presolve(job.raw, whole)) is None:
        inner, began = job.inner, now()
        tolerance = tolerances_for(whole, inner.options_in_force(request))
        if family_of(inner.name):
            tolerance = replace(tolerance, refusal=max(tolerance.refusal, USUAL_VIOLATION))
        reply = (inner.solve_original if job.is_as_written else inner.solve)(whole.reduced, request)
        job.record.plain_seconds = now() - began
        answer = put_right(inner, whole, reply, request, tolerance, job.sign)
    return answer._replace(
        presolved=None if whole.explanation else job.record.first, is_original=True
    )


def original_again(job: Job) -> Answer | None:
    """To its end, since a plain solve might still get there."""
    return on_original(job) if job.record.has_stopped_the_original else None


def gains_nothing(job: Job) -> bool:
    """Presolve has removed no variable, so our problem would only lead Ipopt to another optimum."""
    outcome, options = job.presolved, job.options
    if outcome.status != "reduced" or outcome.stats.after is None or job.for_reduced or job.start:
        return False
    is_wanted = options.derived_bounds != "needed" or options.objective_cutoff is not None
    if is_wanted or outcome.stats.after.variables < outcome.stats.before.variables:
        return False
    return has_choice(outcome.reduced) and job.is_as_written and runs_ipopt(job)


def keeps_to_ipopt(job: Job) -> bool:
    """Whether the answer must be the one that plain Ipopt gives.

    A script that names Ipopt has been tuned to the path that it takes. And whether a solver leaves
    a concave cost's bound depends on that path too.
    """
    is_wanted = job.stands_in or (job.record.may_be_trapped and job.is_as_written)
    return is_wanted and job.presolved.status == "reduced" and not (job.for_reduced or job.start)


def by_newton_alone(job: Job) -> Answer | None:
    given, outcome = job.inner.options_in_force(job.request), job.presolved
    if not job.strategy.newton or job.request.is_watched or not only_solve(job.inner.name, given):
        return None
    root = follow_newton(outcome, number_in(given, "max_iter", np.inf))
    return root and as_it_stands(outcome, root, given)


def runs_ipopt(job: Job) -> bool:
    """Or pounce, by way of a file that we write."""
    with suppress(ApplicationError):  # A missing solver is reported only if it is needed.
        return isinstance(job.inner, AmplBackend) and family_of(job.inner.name) is not None
    return False


def as_written(job: Job) -> Answer:
    """In place of a reduced problem that is no smaller."""
    job.record.first = outcome = job.presolved
    job.whole = replace(outcome, found=unreduced(outcome.original))
    job.whole.judge = outcome.judge
    if job.request.tee:
        job.request.echo(f"{job.presolved}\n\n")
    return on_original(job)


def by_presolve(raw: Problem, outcome: Presolved) -> Answer | None:
    """None if it takes a solver."""
    if outcome.explanation is not None:
        return Answer(Status.INFEASIBLE, str(outcome.explanation), outcome)
    if cause := undefined_objective(raw, outcome.original, outcome.names):
        return Answer(Status.UNDEFINED, f"ipresolve: {cause}", outcome)
    reduced, variables = outcome.reduced, outcome.reduced.problem.variables
    if (seen_by_solver(reduced) | (variables["kept"] & ~variables["fixed"])).any():
        return None
    message, duals = "ipresolve: presolve left nothing to solve", np.zeros(len(reduced.conditions))
    reply = Reply(Status.OPTIMAL, message, variables["start"], duals)
    return judged(outcome, reply, tolerances_for(outcome, {}), 0.0)


def _by_solver(job: Job, outcome: Presolved) -> Answer:
    """From the user's values, unless one of our own walks leads from them to a better start."""
    request, reduced = job.request, outcome.reduced
    inner = job.for_reduced(job.inner) if job.for_reduced else job.inner
    given, advice, note, root = inner.options_in_force(request), {}, "", None
    is_answer = job.start is not None and job.start.is_answer
    with within(time_left().seconds / 2):  # Half is the solver's in any case.
        if job.strategy.newton:
            root = follow_newton(outcome, number_in(given, "max_iter", np.inf))
        walks = job.strategy.avoid_poles and not (is_answer or root)
        walk = walk_around_poles(reduced) if walks else None
    if root is not None:
        job.record.root, job.record.steps = root.point, job.record.steps + root.steps
        steps = counted(root.steps, "Newton step")
        is_idle = isinstance(inner, AmplBackend) and only_steer(inner.name, given)
        if is_idle and not request.is_watched and (answer := as_it_stands(outcome, root, given)):
            return answer
        reduced = reduced.started_at(root.point)
        note = f"ipresolve first took {steps} from your values."
        note *= root.steps > 0 and job.start is None
    elif walk is not None:
        reduced = reduced.started_at(walk.point)
        note = f"ipresolve moved the start in {walk.steps} steps, to keep it from crossing a pole."
    request = with_advice(inner, request, inner.tuning(reduced))
    advice = staying(inner) if is_answer or root else {}
    if job.is_scaled_by_us:
        reply = solve_scaled(inner, reduced, request, advice)
    else:
        reply = inner.solve(reduced, with_advice(inner, request, advice))
    tolerances = tolerances_for(outcome, given)
    return put_right(inner, outcome, reply, request, tolerances, job.sign).noting(note)
