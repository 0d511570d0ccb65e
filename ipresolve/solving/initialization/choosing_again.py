"""Other variables to hold, or other values for them, after ours have admitted no solution."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from ipresolve.formats.origin import Kind
from ipresolve.nlp.sizes import pushed_inside, typical_sizes
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.numerics.equations import Subsystem
from ipresolve.numerics.newton import newton
from ipresolve.numerics.rank import LeastNorm
from ipresolve.presolve.postsolve.values import complete_point, seen_by_solver
from ipresolve.problem.graph import Floats, Indices
from ipresolve.solving.heuristics import is_on
from ipresolve.solving.initialization.cold_start import ColdStart
from ipresolve.solving.initialization.holding import with_the_given_held
from ipresolve.solving.judge.verdict import Judge
from ipresolve.solving.presolved import Presolved, presolve_problem

_RELUCTANCE = 1e-2  # the scale of a held variable, beside that of a solved one


def with_all_free(
    cold: ColdStart, outcome: Presolved, held: Indices, reached: Floats
) -> Floats | None:
    """A solution of the problem in which they may move, though they are slow to."""
    variables, judge = outcome.original.variables, outcome.judge
    bounds = outcome.reduced.problem.proven_bounds()
    own = variables["start"]
    given = pushed_inside(
        own, typical_sizes(outcome.original, cold.factors[Kind.VARIABLE], *bounds), *bounds
    )
    starts = np.clip(np.where(np.isfinite(reached), reached, given), *bounds), given
    tolerance = Tolerances.of_solver(cold.options.feasibility_tolerance).without_margin()
    guided = _by_the_objective(cold, own)
    for point in chain(
        _by_newton(judge, starts, held), guided, _by_the_solver(cold, outcome, given)
    ):
        if (solution := judge.verdict(point, tolerance).solution) is not None:
            return solution
    return None


def _by_newton(judge: Judge, starts: tuple[Floats, ...], held: Indices) -> Iterator[Floats]:
    variables, rows = judge.original.variables, judge.original.rows
    targets = np.where(rows["lower"] == rows["upper"], rows["lower"], np.nan)
    for start in starts if is_on("held by newton") else ():
        evaluation = judge.evaluation(np.where(variables["fixed"], variables["start"], start))
        equations = Subsystem.around(evaluation, targets, evaluation.is_free)
        equations.scales_by_bound_gap = True
        equations.weights = np.where(np.isin(equations.unknowns, held), _RELUCTANCE, 1)
        yield equations.full_point(newton(equations, equations.start, factorise=LeastNorm()).point)


def _by_the_objective(cold: ColdStart, start: Floats) -> Iterator[Floats]:
    """Without one, an interior-point solver may wander among the solutions of a large model."""
    if len(cold.raw.objectives) and is_on("held by objective"):
        options = replace(cold.options, objective_cutoff=None)
        outcome = presolve_problem(with_the_given_held(cold), cold.origin, options)
        yield from _by_the_solver(cold, outcome, start) if outcome.explanation is None else ()


def _by_the_solver(cold: ColdStart, outcome: Presolved, start: Floats) -> Iterator[Floats]:
    reduced, seen = outcome.reduced, seen_by_solver(outcome.reduced)
    if cold.solver is None or not seen.any() or not is_on("the solver on held variables"):
        return
    point = cold.solver.last_point("the solver, with nothing held", reduced.started_at(start))
    if point is not None and np.isfinite(point[seen]).all():
        yield complete_point(reduced, point, seen)
