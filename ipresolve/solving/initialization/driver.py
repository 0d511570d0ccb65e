"""An initialisation from end to end: hold, solve, choose again if need be, and leave a collapse."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import numpy as np

from ipresolve.backends.process import require_functions
from ipresolve.formats.origin import Kind
from ipresolve.nlp.sizes import pushed_inside, typical_sizes
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.numerics.equations import Subsystem
from ipresolve.numerics.newton import newton
from ipresolve.numerics.rank import LeastNorm
from ipresolve.presolve.postsolve.values import complete_point, seen_by_solver
from ipresolve.problem.graph import Floats, Indices, indices
from ipresolve.problem.sparsity import refusing_too_dense
from ipresolve.runtime.budget import WORK_PER_ROW, OutOfTime, time_left
from ipresolve.runtime.progress import announce, showing_progress
from ipresolve.solving.cautions import Review
from ipresolve.solving.heuristics import is_on
from ipresolve.solving.initialization.cold_start import ColdStart, Effort
from ipresolve.solving.initialization.holding import with_freedom_held, with_the_given_held
from ipresolve.solving.initialization.passes import Initialised, solved_in_blocks
from ipresolve.solving.judge.verdict import Judge
from ipresolve.solving.presolved import Presolved, presolve_problem

_MOST_REVIVALS = 8  # One population may need another.
_HELD_WEIGHT = 1e-2  # the scale of a held variable, beside that of a solved one


def find_start(cold: ColdStart, evaluations: float = np.inf) -> Initialised:
    """Initialise a problem, with at most so many evaluations of each equation on average."""
    require_functions(cold.raw)
    work = WORK_PER_ROW * max(1, int(np.isfinite(cold.raw.targets).sum()))
    cold = replace(cold, budget=time_left(evaluations * work))
    with refusing_too_dense(), showing_progress(), np.errstate(all="ignore"):
        start = solved_in_blocks(cold, *with_freedom_held(cold))
        may_choose_again = cold.effort > Effort.LEAST and len(start.chosen) and not start.is_final
        if may_choose_again and is_on("moving the held variables"):
            with suppress(OutOfTime):
                start = _chosen_again(cold, start)
        if start.converged:
            start = _not_collapsed(cold, start)
    start.evaluations = round(cold.budget.spent / work)
    return start


def _chosen_again(cold: ColdStart, first: Initialised) -> Initialised:
    announce("moving the variables that are held")
    free = replace(with_the_given_held(cold), objectives=indices(0))
    presolved = presolve_problem(free, cold.origin, cold.options)
    if presolved.explanation is not None:  # It needs none of our choices.
        proof = presolved.explanation
        return replace(first, proof=proof, chosen=indices(0)) if first.proof else first
    if (solution := with_all_free(cold, presolved, first.chosen, first.values)) is None:
        return first
    problem, held, chosen = with_freedom_held(cold, solution)
    given = problem.variables["start"].copy()
    # Where the choice is new, the user's values for those may do after all.
    for values in [solution] if np.array_equal(chosen, first.chosen) else [given, solution]:
        problem.variables["start"] = np.where(problem.variables["fixed"], values, solution)
        if (start := solved_in_blocks(cold, problem.copy(), held, chosen)).converged:
            return start
    return first


def _not_collapsed(cold: ColdStart, start: Initialised) -> Initialised:
    """Go on to a state in which nothing has vanished."""
    for _ in range(_MOST_REVIVALS):
        if start.verdict is None:
            break
        review = Review(start.problem, cold.origin, start.verdict, cold.reluctance)
        start.concerns = review.concerns()
        other = next((c.other for c in start.concerns if c.other is not None), None)
        if other is None or cold.effort is Effort.LEAST or not is_on("reviving a population"):
            break
        after = start.at(other)
        if not after.converged or (after.violation is not None and start.violation is None):
            break
        start = after
    return start


def with_all_free(
    cold: ColdStart, presolved: Presolved, held: Indices, reached: Floats
) -> Floats | None:
    """Return a solution for which the held variables may move, though as little as possible."""
    variables, judge = presolved.original.variables, presolved.judge
    bounds = presolved.reduced.problem.proven_bounds()
    sizes = typical_sizes(presolved.original, cold.factors[Kind.VARIABLE], *bounds)
    given = pushed_inside(variables["start"], sizes, *bounds)
    starts = np.clip(np.where(np.isfinite(reached), reached, given), *bounds), given
    tolerance = Tolerances.of_solver(cold.options.feasibility_tolerance).without_margin()
    by_newton, guided = _by_newton(judge, starts, held), _by_the_objective(cold, variables["start"])
    for point in chain(by_newton, guided, _by_the_solver(cold, presolved, given)):
        if (solution := judge.verdict(point, tolerance).solution) is not None:
            return solution
    return None


def _by_newton(judge: Judge, starts: tuple[Floats, ...], held: Indices) -> Iterator[Floats]:
    variables, targets = judge.original.variables, judge.original.targets
    for start in starts:
        evaluation = judge.evaluation(np.where(variables["fixed"], variables["start"], start))
        equations = Subsystem.around(evaluation, targets, evaluation.is_free)
        equations.scales_by_bound_gap = True
        equations.weights = np.where(np.isin(equations.unknowns, held), _HELD_WEIGHT, 1)
        yield equations.full_point(newton(equations, equations.start, factorise=LeastNorm()).point)


def _by_the_objective(cold: ColdStart, start: Floats) -> Iterator[Floats]:
    """Optimise, since without an objective a solver may wander among a large model's solutions."""
    if cold.solver is not None and len(cold.raw.objectives):
        options = replace(cold.options, objective_cutoff=None)
        presolved = presolve_problem(with_the_given_held(cold), cold.origin, options)
        yield from _by_the_solver(cold, presolved, start) if presolved.explanation is None else ()


def _by_the_solver(cold: ColdStart, presolved: Presolved, start: Floats) -> Iterator[Floats]:
    reduced, seen = presolved.reduced, seen_by_solver(presolved.reduced)
    if cold.solver is None or not seen.any():
        return
    point = cold.solver.last_point("the solver, with nothing held", reduced.started_at(start))
    if point is not None and np.isfinite(point[seen]).all():
        yield complete_point(reduced, point, seen)
