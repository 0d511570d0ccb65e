"""Running the solver, on what presolve has left or on the original model, and judging its reply."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ipresolve.backends.interface import Request
from ipresolve.backends.ipopt import USUAL_VIOLATION, Advice
from ipresolve.explain.obstacles import undefined_objective
from ipresolve.nlp.evaluation import Evaluation
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.presolve.postsolve.values import seen_by_solver
from ipresolve.problem.conditions import FROM_BOUNDS, FROM_ROW
from ipresolve.problem.graph import Floats, indices
from ipresolve.problem.incidence import TooDense
from ipresolve.problem.problem import Problem
from ipresolve.problem.reduced import Reduced
from ipresolve.problem.status import Status
from ipresolve.solving.answer import Answer, Progress, judged, our_reply, tolerances_for
from ipresolve.solving.job import Job, StartingPoint
from ipresolve.solving.plan import Attempt, Formulation
from ipresolve.solving.presolved import Presolved


def by_presolve(attempt: Attempt, start: StartingPoint, request: Request) -> Answer | Progress:
    request.echo(f"{start.job.presolved}\n" if request.tee else "")
    return settled_by_presolve(start.job.raw, start.job.presolved) or Progress("reduced")


def settled_by_presolve(raw: Problem, presolved: Presolved) -> Answer | None:
    """Return the answer if it takes no solver."""
    if presolved.explanation is not None:
        return Answer(Status.INFEASIBLE, str(presolved.explanation), presolved)
    if cause := undefined_objective(raw, presolved.original, presolved.names):
        return Answer(Status.UNDEFINED, f"ipresolve: {cause}", presolved)
    reduced, variables = presolved.reduced, presolved.reduced.problem.variables
    if (seen_by_solver(reduced) | (variables["kept"] & ~variables["fixed"])).any():
        return None
    reply = our_reply(presolved, "presolve left nothing to solve", variables["start"])
    return judged(presolved, reply, tolerances_for(presolved), 0.0)


def by_solver(attempt: Attempt, start: StartingPoint, request: Request) -> Answer:
    if attempt.formulation is Formulation.ORIGINAL:
        return _on_the_original(start.job, request)
    job = _reformulated(start.job, attempt)
    presolved, backend = job.presolved, job.backend
    if answer := settled_by_presolve(job.raw, presolved):
        return answer
    reduced = presolved.reduced
    if start.values is not None:
        reduced = reduced.started_at(start.values)
    request = backend.tuned(request, reduced)
    if start.is_root:
        request = backend.advised(request, Advice.STAY)
    return _run(job, presolved, reduced, request, attempt.uses_our_scaling, False)


def restarted(job: Job, answer: Answer, request: Request) -> Answer:
    """Run the solver again, in our scale and more strictly, from where the judge suggests."""
    assert answer.restart is not None
    presolved = answer.presolved
    backend = job.backend.undivided if answer.is_original else job.backend
    reduced = presolved.reduced.started_at(answer.restart)
    if not answer.is_original:
        request = backend.tuned(request, reduced)
    request = backend.advised(request, Advice.STRICTER)
    if len(presolved.original.objectives) == 0:
        request = backend.advised(request, Advice.STAY)
    return _run(job, presolved, reduced, request, backend.takes_our_scaling, answer.is_original)


def scaling_factors(reduced: Reduced) -> list[Floats]:
    """Return factors for the variables, the rows and the objective, at the start. Raises TooDense.

    They are not rounded, so that the solver gets the same problem in any units. A row is measured
    as the solver gets it, since a substitution may bring in far larger terms.
    """
    problem, table = reduced.as_problem(), reduced.conditions
    with np.errstate(all="ignore"):
        evaluation = Evaluation(problem, np.nan_to_num(problem.variables["start"])).inside()
        scale, derivatives = evaluation.scale, evaluation.derivatives
        sizes, steepest = scale.variables.copy(), np.zeros(len(derivatives.roots))
        moves = (sizes * evaluation.is_free)[derivatives.columns]
        np.fmax.at(steepest, derivatives.rows, abs(evaluation.jacobian) * moves)
    # A derivative may vanish by chance.
    lengths = np.bincount(derivatives.rows, minlength=len(table))[: len(table)].clip(1)
    least = Tolerances.significance * scale.rows / lengths
    of_conditions = np.maximum(steepest[: len(table)], least)
    of_rows = np.ones(len(reduced.problem.rows))
    for kind, field, found in (FROM_ROW, "row", of_rows), (FROM_BOUNDS, "variable", sizes):
        is_of_kind = table["kind"] == kind
        found[table[field][is_of_kind]] = of_conditions[is_of_kind]
    of_objectives = np.full(len(problem.objectives), scale.objective)
    return [1 / part for part in (sizes, of_rows, of_objectives)]


def _reformulated(job: Job, attempt: Attempt) -> Job:
    if attempt.formulation is Formulation.WITHOUT_OBJECTIVE:
        options = replace(job.options, objective_cutoff=None)
        return replace(job, raw=replace(job.raw, objectives=indices(0)), options=options)
    if attempt.aggregation is not None:
        return replace(job, options=replace(job.options, method=attempt.aggregation))
    return job


def _on_the_original(job: Job, request: Request) -> Answer:
    if answer := settled_by_presolve(job.raw, whole := job.whole):
        return answer._replace(is_original=True)
    backend = job.backend.undivided
    solve = backend.solve_original if job.is_as_written else backend.solve
    reply = solve(whole.reduced, request)
    return judged(whole, reply, _tolerances(job, whole, True), job.sign)._replace(is_original=True)


def _run(
    job: Job,
    presolved: Presolved,
    reduced: Reduced,
    request: Request,
    uses_our_scaling: bool,
    is_original: bool,
) -> Answer:
    factors = None
    if uses_our_scaling:
        with suppress(TooDense):
            factors = scaling_factors(reduced)
            request = job.backend.advised(request, Advice.OUR_SCALE)
    backend = job.backend.undivided if is_original else job.backend
    reply = backend.solve(reduced, request, factors)
    answer = judged(presolved, reply, _tolerances(job, presolved, is_original), job.sign)
    return answer._replace(is_original=is_original)


def _tolerances(job: Job, presolved: Presolved, is_original: bool) -> Tolerances:
    tolerances = tolerances_for(presolved, job.settings)
    if is_original and job.backend.speaks_ipopt:
        # What plain Ipopt would hand to the user as solved is not refused for its last digits.
        return replace(tolerances, refusal=max(tolerances.refusal, USUAL_VIOLATION))
    return tolerances
