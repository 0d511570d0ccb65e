"""The whole of an initialisation: hold, presolve, solve the blocks, and check the result."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ipresolve.explain.explanation import Explanation
from ipresolve.presolve.postsolve.breaches import Breach, relative_breach
from ipresolve.problem.conditions import row_conditions
from ipresolve.problem.evaluate import evaluate
from ipresolve.problem.graph import NONE, Floats, Indices, indices
from ipresolve.problem.prepare import prepare
from ipresolve.problem.problem import Problem
from ipresolve.problem.reduced import Reduced
from ipresolve.runtime.budget import Budget
from ipresolve.runtime.clock import now
from ipresolve.runtime.progress import announce, showing_progress
from ipresolve.solving.outcome import outcome_of
from ipresolve.studies.initialization.holding import with_freedom_held
from ipresolve.studies.initialization.inner import by_inner_solver
from ipresolve.studies.initialization.ladder import Ladder
from ipresolve.studies.initialization.plan import plan_for
from ipresolve.studies.initialization.recycle import start_up
from ipresolve.studies.initialization.sequence import Sequence
from ipresolve.studies.initialization.task import Task

_LEAST_TOLERANCE = 1e-9


@dataclass
class Start:
    original: Problem  # with the held variables fixed, and all its rows
    held: Indices
    sequence: Sequence
    values: Floats  # NaN where none was reached
    breach: Breach | None  # in the equations or the bounds, though each block was solved
    proof: Explanation | None  # that there is no solution

    @property
    def converged(self) -> bool:
        return None not in self.sequence.methods and self.breach is None and self.proof is None


def find_start(task: Task) -> Start:
    """Inequalities choose among the roots. Where none meets them, the equations alone count."""
    budget = Budget(deadline=now() + (task.request.timelimit or np.inf))
    with showing_progress(), np.errstate(all="ignore"):
        problem, held = with_freedom_held(task)
        problem = _ready(problem, task.carried)
        start = _presolved_pass(task, problem, held, budget, is_last=not _has_inequalities(problem))
        if start is not None:
            return start
        start = _presolved_pass(task, _equations_of(problem), held, budget, is_last=True)
        assert start is not None
        return replace(start, original=prepare(problem))


def _ready(problem: Problem, carried: Indices | None) -> Problem:
    """Without all that is no row or bound, and with the streams that a start-up may tear."""
    problem = replace(problem, objectives=indices(0), sets=[])
    problem.rows["partner"], problem.rows["kept"] = NONE, False
    if carried is not None:
        rows = np.flatnonzero((carried != NONE) & ~problem.variables["fixed"][carried])
        problem.rows["kept"][rows] = problem.variables["kept"][carried[rows]] = True
    return problem


def _has_inequalities(problem: Problem) -> bool:
    return bool((problem.rows["lower"] != problem.rows["upper"]).any())


def _equations_of(problem: Problem) -> Problem:
    problem = problem.copy()
    is_inequality = problem.rows["lower"] != problem.rows["upper"]
    problem.rows["lower"][is_inequality], problem.rows["upper"][is_inequality] = -np.inf, np.inf
    return problem


def _presolved_pass(
    task: Task, problem: Problem, held: Indices, budget: Budget, is_last: bool
) -> Start | None:
    announce("presolving")
    options = replace(task.options, objective_cutoff=None, derived_bounds="needed")
    outcome = outcome_of(problem, task.origin, options, now())
    original, proof = outcome.original, outcome.explanation
    if proof is None:
        reduced, bounds = outcome.reduced, outcome.reduced.problem.proven_bounds()
        inner = task.find_inner and partial(by_inner_solver, task.find_inner, task.request)
        ladder = Ladder(start_up, inner)
    elif is_last:  # The blocks still show where it fails, and give what values there are.
        reduced, ladder = _as_written(original), Ladder()
        bounds = reduced.lower, reduced.upper
    else:
        return None
    sequence = Sequence(plan_for(task, reduced, bounds, budget), ladder)
    sequence.run(task.goes_on and is_last)
    values, breach = _values(sequence), None
    if None not in sequence.methods:
        tolerance = max(options.feasibility_tolerance, _LEAST_TOLERANCE)
        breach = relative_breach(_equations_of(original), values, tolerance)
        breach = breach if breach.amount > tolerance else None
    start = Start(original, held, sequence, values, breach, proof)
    return start if is_last or start.converged or sequence.is_out_of_time else None


def _as_written(original: Problem) -> Reduced:
    variables = original.variables
    ends = np.sort([variables["lower"], variables["upper"]], axis=0)
    lower, upper = np.where(variables["fixed"], variables["start"], ends)
    return Reduced(original, lower, upper, row_conditions(original))


def _values(sequence: Sequence) -> Floats:
    """A block that has failed gives the closest point that it found."""
    plan, problem = sequence.plan, sequence.plan.reduced.problem
    is_reached = np.array([method is not None for method in sequence.methods] + [True])
    is_reached[list(sequence.failures)] = True
    count = len(plan.given)
    point = np.where(is_reached[plan.system.stages[:count]], plan.pad.values[:count], np.nan)
    return evaluate(problem.graph, problem.opaques, point)[problem.variables["node"]]
