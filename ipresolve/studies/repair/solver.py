"""Elastic solves, which find the least relaxation of some rows or levers that is feasible."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from pyomo.common.errors import ApplicationError

from ipresolve.backends.choice import as_executable
from ipresolve.backends.process import BrokenInstallation
from ipresolve.formats.origin import Kind, Origin, scaling_only_origin
from ipresolve.nlp.derivatives import Derivatives
from ipresolve.nlp.evaluation import Evaluation, roots_of
from ipresolve.nlp.sizes import pushed_inside, typical_sizes
from ipresolve.nlp.symbolic import Symbolic
from ipresolve.nlp.tolerances import Tolerances
from ipresolve.nlp.values import values_at
from ipresolve.presolve.attempts import presolve
from ipresolve.presolve.postsolve.multipliers import recover_multipliers
from ipresolve.presolve.postsolve.values import complete_point, seen_by_solver
from ipresolve.presolve.stats import Stats
from ipresolve.problem.graph import Floats, Indices, Records, indices
from ipresolve.problem.prepare import prepare
from ipresolve.problem.problem import Contradiction, Problem
from ipresolve.problem.reduced import Reduced
from ipresolve.problem.sparsity import unknowns_under
from ipresolve.runtime.budget import Budget, within
from ipresolve.runtime.errors import ModelError
from ipresolve.solving.job import Job
from ipresolve.solving.judge.verdict import Judge
from ipresolve.solving.newton import follow_newton
from ipresolve.solving.parametric.follower import follow_optimum
from ipresolve.solving.presolved import without_presolve
from ipresolve.studies.repair.elastic import Elastic, Elasticity, elastic_problem, lever_sizes


@dataclass
class RepairTask:
    """A problem to troubleshoot, and its levers: the values and sides that a repair may change."""

    job: Job
    symbolic: Symbolic  # the same rows, with the parameters as further variables
    names: Origin
    places: Indices  # by variable of the job: its index in `symbolic`
    levers: Records
    may_deactivate: bool = True


NEGLIGIBLE_VIOLATION = 1e-6  # relative
_MAX_VIOLATION_TO_FOLLOW, _FOLLOWING_TOLERANCES = 1e-2, Tolerances.exactly(1e-9)
_ELASTIC_TIME_SHARE = 0.12  # of the time limit, for one solve


class ElasticResult(NamedTuple):
    point: Floats
    is_solved: bool
    slacks: Floats  # by lever or row: how far it had to move
    cost: float  # the objective times its degree, so that derivatives predict where it vanishes
    multipliers: Floats | None  # by row: the derivative of the cost with respect to its side


class ElasticSolver:
    def __init__(self, task: RepairTask, budget: Budget) -> None:
        self.task, self.budget = task, budget
        self._seconds, self.solves = _ELASTIC_TIME_SHARE * budget.seconds, 0
        raw = replace(task.symbolic.raw, objectives=indices(0))
        variables, values = raw.variables, raw.variables["start"]
        factors = abs(task.names.scaling_factors(Kind.VARIABLE))
        factors[~(factors > 0) | np.isinf(factors)] = np.nan
        bounds = np.sort([variables["lower"], variables["upper"]], axis=0)
        typical = typical_sizes(task.symbolic.raw, factors, *bounds)
        self._floor = Tolerances.significance * typical * (np.isfinite(factors) | (abs(values) > 0))
        self.unknowns = unknowns_under(task.symbolic.raw, task.symbolic.raw.rows["node"])
        is_given = variables["fixed"] | np.isfinite(values)
        self.start = np.where(is_given, values, pushed_inside(values, typical, *bounds))
        self._derivatives = cache(lambda: Derivatives(raw, roots_of(raw)))

    def evaluation(self, point: Floats, symbolic: Symbolic | None = None) -> Evaluation:
        """Evaluate at a point. A value fixed at zero may move, so it is sized like an unknown."""
        raw = replace((symbolic or self.task.symbolic).raw.copy(), objectives=indices(0))
        raw.variables["fixed"] &= point != 0
        raw.variables["start"] = self.start
        return Evaluation(raw, point, self._derivatives)

    def sizes(self, point: Floats) -> Floats:
        """Return the variables' sizes, with a floor, since an elastic solve may go far."""
        return np.maximum(self.evaluation(point).scale.lenient_variables, self._floor)

    def row_sizes(self, point: Floats) -> Floats:
        return self.evaluation(point).scale.rows_for(self.sizes(point))

    def lever_sizes(self, levers: Records, point: Floats) -> Floats:
        return lever_sizes(levers, self.body_sizes(levers, point))

    def body_sizes(self, levers: Records, point: Floats) -> Floats:
        """Return the size of each lever's variable or row."""
        sizes = np.append(self.sizes(point), self.row_sizes(point))
        return sizes[levers["index"] + len(point) * levers["is_row"]]

    def symbolic_point(self, values: Floats) -> Floats:
        """Return the symbolic problem's start, with the finite ones of these values of the job."""
        point, is_known = self.start.copy(), np.isfinite(values)
        point[self.task.places[is_known]] = values[is_known]
        return point

    def violations(self, symbolic: Symbolic) -> Floats:
        """Return each row's relative violation at the problem's start, as the judge measures it."""
        evaluation = self.evaluation(symbolic.raw.variables["start"], symbolic)
        relative = evaluation.violations / evaluation.scale.lenient_rows
        return np.nan_to_num(relative, nan=np.inf, posinf=np.inf)

    def verify(self, symbolic: Symbolic) -> Floats | None:
        """Return the problem's start, polished, if it is a solution."""
        options, start = self.task.job.options, symbolic.raw.variables["start"]
        tolerance = Tolerances.of_solver(options.feasibility_tolerance).feasibility / 2
        if not self.violations(symbolic).max(initial=0) <= tolerance:
            return None
        judge = Judge(prepare(replace(symbolic.raw, objectives=indices(0))))
        return judge.verdict(start, Tolerances.exactly(tolerance)).solution

    def find_solution(self, symbolic: Symbolic) -> Floats | None:
        """Solve the problem as it is from its start, by Newton's method or else by the solver."""
        job, equations = self.task.job, replace(symbolic.raw, objectives=indices(0))
        with suppress(ModelError):
            root = follow_newton(without_presolve(equations, job.origin, job.options))
            if root.is_root and (found := self.verify(symbolic.at(root.point))) is not None:
                return found
        start = symbolic.raw.variables["start"]
        result = self.solve(symbolic, Elasticity(self.task.levers[:0]), start)
        return result and self.verify(symbolic.at(result.point))

    def solve(
        self, symbolic: Symbolic, relaxation: Elasticity, start: Floats, share: float | None = None
    ) -> ElasticResult | None:
        """Solve in that share of the time left. Return None if refuted, or if no point comes."""
        if self.budget.exhausted:
            return None
        sizes, row_sizes = self.sizes(start), self.row_sizes(start)
        elastic = elastic_problem(symbolic, relaxation, start, sizes, row_sizes)
        seconds = self._seconds if share is None else share * self.budget.seconds
        try:
            return self._solve(elastic, seconds)
        except BrokenInstallation:
            raise
        except (Contradiction, ApplicationError, ModelError):
            return None

    def _solve(self, elastic: Elastic, seconds: float) -> ElasticResult | None:
        task, original = self.task, prepare(elastic.problem)
        if result := self._solve_by_newton(elastic, original):
            return result
        reduced = _with_defined_start(presolve(original, task.job.options, Stats.of(original)))
        seen = seen_by_solver(reduced)
        point, duals, is_solved = original.variables["start"], None, True
        if seen.any():
            origin = scaling_only_origin(1 / elastic.sizes, 1 / elastic.row_sizes)
            backend, request = as_executable(task.job.backend, origin, task.job.request)
            request = backend.for_elastic_problem(request, reduced)
            self.solves += 1
            with within(seconds):
                reply = backend.solve(reduced, request)
            if reply.point is None:
                return None
            is_solved, point, duals = reply.status.is_solved, reply.point, reply.duals
        if not np.isfinite(point[seen]).all():
            return None
        values = complete_point(reduced, point, seen)
        if np.isnan(values[: elastic.width]).any():
            return None
        multipliers = None
        if len(elastic.units) and is_solved:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # They only rank the candidates.
                duals = np.zeros(len(reduced.conditions)) if duals is None else duals
                multipliers = recover_multipliers(original, reduced, values, duals, False).rows
        return _result(elastic, original, values, is_solved, multipliers)

    def _solve_by_newton(self, elastic: Elastic, original: Problem) -> ElasticResult | None:
        """Solve by Newton's method alone, which may be enough if the rows nearly hold."""
        start, judge = original.variables["start"], Judge(original)
        if len(elastic.units) == 0 or not self.task.job.backend.runs_ipopt:
            return None
        if not judge.violation(start).amount <= _MAX_VIOLATION_TO_FOLLOW:
            return None
        if (found := follow_optimum(judge, start, None, 1.0, _FOLLOWING_TOLERANCES)) is None:
            return None
        return _result(elastic, original, found.point, True, found.multipliers.rows)


def _result(
    elastic: Elastic, original: Problem, values: Floats, is_solved: bool, multipliers: Floats | None
) -> ElasticResult:
    multipliers = None if multipliers is None else elastic.original_multipliers(multipliers)
    cost = elastic.degree * values_at(original, values)[original.objectives].sum()
    point, slacks = values[: elastic.width], elastic.slacks(values)
    return ElasticResult(point, is_solved, slacks, cost, multipliers)


def _with_defined_start(reduced: Reduced) -> Reduced:
    """Push the start off its bounds if a row is undefined there, as no solver could begin."""
    problem = reduced.problem
    start, (lower, upper) = problem.variables["start"], problem.proven_bounds()
    if np.isfinite(values_at(problem, start)[reduced.conditions["node"]]).all():
        return reduced
    sizes = Evaluation(reduced.as_problem(), np.nan_to_num(start)).scale.lenient_variables
    moved = pushed_inside(start, sizes, lower, upper)
    return reduced.started_at(np.where((lower < start) & (start < upper), start, moved))
