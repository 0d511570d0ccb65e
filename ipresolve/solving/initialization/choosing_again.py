"""Other variables to hold, or other values for them, after ours have admitted no solution."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np
from pyomo.common.errors import ApplicationError

from ipresolve.backends.installation import BrokenInstallation
from ipresolve.backends.ipopt import with_advice, with_at_most
from ipresolve.formats.origin import Kind
from ipresolve.nlp.sizes import pushed_inside, typical_sizes
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.numerics.equations import Subsystem
from ipresolve.numerics.newton import newton
from ipresolve.numerics.rank import LeastNorm
from ipresolve.presolve.postsolve.values import complete_point, seen_by_solver
from ipresolve.problem.graph import Floats, Indices
from ipresolve.runtime.clock import now
from ipresolve.runtime.errors import ModelError
from ipresolve.solving.initialization.cold_start import ColdStart
from ipresolve.solving.initialization.holding import with_the_given_held
from ipresolve.solving.judge.verdict import Judge
from ipresolve.solving.outcome import Presolved, outcome_of

_RELUCTANCE = 1e-2  # the scale of a held variable, beside that of a solved one
_ITERATIONS = 500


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
    for start in starts:
        evaluation = judge.evaluation(np.where(variables["fixed"], variables["start"], start))
        equations = Subsystem.around(evaluation, targets, evaluation.is_free)
        equations.scales_by_bound_gap = True
        equations.weights = np.where(np.isin(equations.unknowns, held), _RELUCTANCE, 1)
        yield equations.full_point(newton(equations, equations.start, factorise=LeastNorm()).point)


def _by_the_objective(cold: ColdStart, start: Floats) -> Iterator[Floats]:
    """Without one, an interior-point solver may wander among the solutions of a large model."""
    if len(cold.raw.objectives):
        options = replace(cold.options, objective_cutoff=None)
        outcome = outcome_of(with_the_given_held(cold), cold.origin, options, now())
        yield from _by_the_solver(cold, outcome, start) if outcome.explanation is None else ()


def _by_the_solver(cold: ColdStart, outcome: Presolved, start: Floats) -> Iterator[Floats]:
    reduced, seen = outcome.reduced, seen_by_solver(outcome.reduced)
    try:
        if cold.find_inner is None or not seen.any():
            return
        inner = cold.find_inner()
        request = with_advice(inner, cold.request, inner.tuning(reduced))
        reply = inner.solve(reduced.started_at(start), with_at_most(inner, request, _ITERATIONS))
    except BrokenInstallation:
        raise
    except (ApplicationError, ModelError):
        return
    if reply.point is not None and np.isfinite(reply.point[seen]).all():
        yield complete_point(reduced, reply.point, seen)
