"""Elastic solves: how little must some rows or levers give, for all else to hold?"""

import warnings
from contextlib import suppress
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from pyomo.common.errors import ApplicationError

from ipresolve.backends.choice import as_executable
from ipresolve.backends.installation import BrokenInstallation
from ipresolve.formats.origin import Kind, scaling_only_origin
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
from ipresolve.problem.graph import Floats, Indices, Mask, Records, indices, nodes_under
from ipresolve.problem.prepare import prepare
from ipresolve.problem.problem import Contradiction, Problem
from ipresolve.problem.reduced import Reduced
from ipresolve.problem.sparsity import unknowns_under
from ipresolve.runtime.budget import Budget, within
from ipresolve.runtime.errors import ModelError
from ipresolve.solving.judge.verdict import Judge
from ipresolve.solving.newton import follow_newton
from ipresolve.solving.parametric.follower import follow_optimum
from ipresolve.solving.presolved import without_presolve
from ipresolve.studies.repair.elastic import Elastic, Slack, elastic_problem, lever_sizes
from ipresolve.studies.repair.inquiry import Inquiry

_NEAR, _EXACTLY = 1e-2, Tolerances.exactly(1e-9)
_SHARE = 0.12  # of the time limit, for one solve


class Trial(NamedTuple):
    """Where an elastic solve ended."""

    point: Floats
    is_solved: bool
    gives: Floats  # by lever or row: how far it had to move
    cost: float  # the objective times its degree, so that slopes predict where it vanishes
    of_rows: Floats | None  # the multipliers, by which the cost rises with a side


class ElasticSolver:
    def __init__(self, inquiry: Inquiry, budget: Budget) -> None:
        self.inquiry, self.budget, variables = inquiry, budget, inquiry.symbolic.raw.variables
        self._seconds, self.solves = _SHARE * budget.seconds, 0
        factors = abs(inquiry.names.scaling_factors(Kind.VARIABLE))
        factors[~(factors > 0) | np.isinf(factors)] = np.nan
        values = variables["start"]
        bounds = np.sort([variables["lower"], variables["upper"]], axis=0)
        typical = typical_sizes(inquiry.symbolic.raw, factors, *bounds)
        self._least = Tolerances.significance * typical * (np.isfinite(factors) | (abs(values) > 0))
        self.unknowns = unknowns_under(inquiry.symbolic.raw, inquiry.symbolic.raw.rows["node"])
        is_given = variables["fixed"] | np.isfinite(values)
        self.start = np.where(is_given, values, pushed_inside(values, typical, *bounds))
        raw = replace(inquiry.symbolic.raw, objectives=indices(0))
        self._derivatives = cache(lambda: Derivatives(raw, roots_of(raw)))

    def evaluation(self, point: Floats, symbolic: Symbolic | None = None) -> Evaluation:
        """A value that is fixed at zero may be moved, so it needs a size as an unknown does."""
        raw = replace((symbolic or self.inquiry.symbolic).raw.copy(), objectives=indices(0))
        raw.variables["fixed"] &= point != 0
        raw.variables["start"] = self.start
        return Evaluation(raw, point, self._derivatives)

    def sizes(self, point: Floats) -> Floats:
        """An elastic solve may go far, so a value that is low for now counts as a typical one."""
        return np.maximum(self.evaluation(point).scale.lenient_variables, self._least)

    def row_sizes(self, point: Floats) -> Floats:
        return self.evaluation(point).scale.rows_for(self.sizes(point))

    def lever_sizes(self, levers: Records, point: Floats) -> Floats:
        return lever_sizes(levers, self.sizes_of_bodies(levers, point))

    def sizes_of_bodies(self, levers: Records, point: Floats) -> Floats:
        """By lever: that of its variable or row."""
        sizes = np.append(self.sizes(point), self.row_sizes(point))
        return sizes[levers["index"] + len(point) * levers["is_row"]]

    def placed(self, values: Floats) -> Floats:
        """Those of the problem without symbols, as far as they are known, as a point."""
        point, is_known = self.start.copy(), np.isfinite(values)
        point[self.inquiry.places[is_known]] = values[is_known]
        return point

    def relative_violations(self, symbolic: Symbolic) -> Floats:
        """By row, at its start, as the judge measures them."""
        evaluation = self.evaluation(symbolic.raw.variables["start"], symbolic)
        relative_violations = evaluation.violations / evaluation.scale.lenient_rows
        return np.nan_to_num(relative_violations, nan=np.inf, posinf=np.inf)

    def solution(self, symbolic: Symbolic) -> Floats | None:
        """Its start, polished, if that is one."""
        tolerance = (
            Tolerances.of_solver(self.inquiry.job.options.feasibility_tolerance).feasibility / 2
        )
        if not self.relative_violations(symbolic).max(initial=0) <= tolerance:
            return None
        judge = Judge(prepare(replace(symbolic.raw, objectives=indices(0))))
        return judge.verdict(
            symbolic.raw.variables["start"], Tolerances.exactly(tolerance)
        ).solution

    def settle(self, symbolic: Symbolic) -> Floats | None:
        """A solution, from its start."""
        job, equations = self.inquiry.job, replace(symbolic.raw, objectives=indices(0))
        with suppress(ModelError):
            root = follow_newton(without_presolve(equations, job.origin, job.options))
            if root.is_root and (found := self.solution(symbolic.at(root.point))) is not None:
                return found
        trial = self.solve(
            symbolic, Slack(self.inquiry.levers[:0]), symbolic.raw.variables["start"]
        )
        return trial and self.solution(symbolic.at(trial.point))

    def held_in(self, rows: Indices) -> Mask:
        """By variable, fixed or not."""
        raw = self.inquiry.symbolic.raw
        return nodes_under(raw.graph, raw.rows["node"][rows])[: len(raw.variables)]

    def solve(
        self, symbolic: Symbolic, slack: Slack, start: Floats, share: float | None = None
    ) -> Trial | None:
        """None if presolve refutes it, or if no point comes back. `share` is of the time left."""
        if self.budget.exhausted:
            return None
        elastic = elastic_problem(symbolic, slack, start, self.sizes(start), self.row_sizes(start))
        seconds = self._seconds if share is None else share * self.budget.seconds
        try:
            return self._solve(elastic, seconds, 2 if slack.weights is None else 1)
        except BrokenInstallation:
            raise
        except (Contradiction, ApplicationError, ModelError):
            return None

    def _solve(self, elastic: Elastic, seconds: float, degree: int) -> Trial | None:
        inquiry, original = self.inquiry, prepare(elastic.problem)
        if trial := self._followed(elastic, original, degree):
            return trial
        reduced = _defined_at_its_start(presolve(original, inquiry.job.options, Stats.of(original)))
        seen = seen_by_solver(reduced)
        point = original.variables["start"]
        duals = None
        is_solved = True
        if seen.any():
            origin = scaling_only_origin(1 / elastic.sizes, 1 / elastic.row_sizes)
            inner, request = as_executable(inquiry.job.backend, origin, inquiry.job.request)
            request = inner.for_elastic_problem(request, reduced)
            self.solves += 1
            with within(seconds):
                reply = inner.solve(reduced, request)
            if reply.point is None:
                return None
            is_solved, point, duals = reply.status.is_solved, reply.point, reply.duals
        if not np.isfinite(point[seen]).all():
            return None
        values = complete_point(reduced, point, seen)
        if np.isnan(values[: elastic.width]).any():
            return None
        of_rows = None
        if len(elastic.units) and is_solved:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # They only rank the candidates.
                duals = np.zeros(len(reduced.conditions)) if duals is None else duals
                of_rows = recover_multipliers(original, reduced, values, duals, False).rows
        return _trial(elastic, original, values, is_solved, degree, of_rows)

    def _followed(self, elastic: Elastic, original: Problem, degree: int) -> Trial | None:
        """Newton's method may be enough if the rows already hold."""
        start, judge = original.variables["start"], Judge(original)
        if len(elastic.units) == 0 or not self.inquiry.job.backend.runs_ipopt:
            return None
        if not judge.violation(start).amount <= _NEAR:
            return None
        found = follow_optimum(judge, start, None, 1.0, _EXACTLY)
        if found is None:
            return None
        return _trial(
            elastic, original, found.verdict.evaluation.point, True, degree, found.multipliers.rows
        )


def _trial(
    elastic: Elastic,
    original: Problem,
    values: Floats,
    is_solved: bool,
    degree: int,
    of_rows: Floats | None,
) -> Trial:
    of_rows = None if of_rows is None else np.nan_to_num(elastic.of_rows(of_rows))
    cost = degree * values_at(original, values)[original.objectives].sum()
    return Trial(values[: elastic.width], is_solved, elastic.gives(values), cost, of_rows)


def _defined_at_its_start(reduced: Reduced) -> Reduced:
    """A wrong number may lie outside an operator's domain, where no solver can begin."""
    problem = reduced.problem
    start, (lower, upper) = problem.variables["start"], problem.proven_bounds()
    if np.isfinite(values_at(problem, start)[reduced.conditions["node"]]).all():
        return reduced
    sizes = Evaluation(reduced.as_problem(), np.nan_to_num(start)).scale.lenient_variables
    moved = pushed_inside(start, sizes, lower, upper)
    return reduced.started_at(np.where((lower < start) & (start < upper), start, moved))
