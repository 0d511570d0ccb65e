"""One region as a problem whose inputs are all that lies outside, and how a worker solves it."""

import threading
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from pyomo.common.errors import ApplicationError

from ipresolve.backends.ampl import AmplBackend, run_template
from ipresolve.backends.interface import Reply, Request
from ipresolve.backends.process import is_shell_script
from ipresolve.formats.nl.scales import Scales
from ipresolve.formats.nl.template import NlStart, Template
from ipresolve.formats.nl.writer import NlWriter
from ipresolve.formats.origin import Origin, scaling_only_origin
from ipresolve.formats.pyomo.expressions import portable
from ipresolve.nlp.derivatives import jacobian
from ipresolve.nlp.values import values_at
from ipresolve.problem.graph import NONE, Floats, Indices, Mask
from ipresolve.problem.growth import with_pairs, with_products, with_sum, with_variables
from ipresolve.problem.prepare import prepare
from ipresolve.problem.problem import Problem
from ipresolve.problem.reduced import unreduced
from ipresolve.problem.status import Status
from ipresolve.runtime.arrays import copied
from ipresolve.runtime.budget import now, within
from ipresolve.runtime.workers import CancelToken
from ipresolve.solving.answer import strict_tolerances
from ipresolve.solving.judge.verdict import Judge
from ipresolve.solving.parametric.follower import follow_optimum
from ipresolve.structure.hypergraph import counts_in
from ipresolve.structure.matching import maximum_matching
from ipresolve.studies.decomposition.division import DecompositionSpec, WholeProblem

_MAX_CACHE_BYTES, _BYTES_PER_EDGE = 200e6, 100  # for the caches of all subproblems in a process
_cache_bytes: "WeakKeyDictionary[ResidentSubproblem, int]" = WeakKeyDictionary()
_lock = threading.Lock()


class SubproblemTask(NamedTuple):
    inputs: Floats
    point: Floats  # the iterate, which is better in the overlap than the last solution here
    duals: Floats | None  # likewise, or None before there are any
    is_near: bool  # to the last inputs, so that a warm start of the solver pays
    timelimit: float | None


class Response(NamedTuple):
    status: Status
    message: str
    point: Floats | None  # if it is solved
    duals: Floats | None
    seconds: float  # in the solver, or in Newton's method
    crash: ApplicationError | None = None


@dataclass(eq=False)
class ResidentSubproblem:
    """A subproblem as arrays. A worker writes its file and factorises it when it needs to."""

    problem: Problem
    given: Indices  # the variables that are inputs
    origin: Origin
    executable: str
    request: Request
    _reached: NlStart | None = None  # the solver's last solution

    def __call__(self, task: SubproblemTask, cancel_token: CancelToken) -> Response:
        with within(task.timelimit):
            began, followed = now(), self._by_newton(task)
            spent = now() - began
            response = followed or self._by_solver(task, cancel_token)
        self._limit_memory()
        return response._replace(seconds=spent + response.seconds)

    def _limit_memory(self) -> None:
        """Drop the caches if there is no room, since a worker may get every part in time."""
        with _lock:
            edges = len(self.problem.graph.edges)
            _cache_bytes[self] = self._judge.layouts.bytes + _BYTES_PER_EDGE * edges
            if len(_cache_bytes) == 1 or sum(_cache_bytes.values()) <= _MAX_CACHE_BYTES:
                return
            del _cache_bytes[self]
        for name in ("_judge", "_template"):
            vars(self).pop(name, None)

    def _by_newton(self, task: SubproblemTask) -> Response | None:
        settings = self._backend.settings(self.request)
        is_plain = settings.ask_only_for_a_solution
        if task.duals is None or not is_plain or is_shell_script(self.executable):
            return None
        point, variables = task.point.copy(), copied(self._judge.original.variables)
        for array in (point, variables["lower"], variables["upper"]):
            array[self.given] = task.inputs
        judge, tolerance = self._judge.with_bounds(variables), strict_tolerances(settings)
        if (found := follow_optimum(judge, point, task.duals, 1.0, tolerance)) is None:
            return None
        return Response(Status.OPTIMAL, "", found.point, found.multipliers.rows, 0)

    def _by_solver(self, task: SubproblemTask, cancel_token: CancelToken) -> Response:
        request, seconds = replace(self.request, logs=[]), 0.0
        tries = [(self._template.start_at(task.point), request)]
        if self._reached is not None and task.is_near:
            tries.insert(0, (self._reached, self._backend.warm_started(request, True)))
        for start, asked in tries:
            reply, crash = self._solve(task.inputs, start, asked, cancel_token)
            seconds += reply.seconds
            is_stopped = reply.status is Status.OUT_OF_TIME or cancel_token.is_cancelled
            if reply.status.is_solved or is_stopped:
                break
        if not reply.status.is_solved or reply.point is None:
            return Response(reply.status, reply.message, None, None, seconds, crash)
        self._reached = self._template.reached
        return Response(reply.status, reply.message, reply.point, reply.duals, seconds)

    def _solve(
        self, inputs: Floats, start: NlStart, request: Request, cancel_token: CancelToken
    ) -> tuple[Reply, ApplicationError | None]:
        path, bounds = self.executable, np.array([inputs, inputs])
        try:
            return run_template(path, self._template, bounds, start, request, cancel_token), None
        except ApplicationError as error:
            return Reply(Status.FAILED, str(error)), error

    @property
    def _backend(self) -> AmplBackend:
        return AmplBackend(self.executable, self.origin)

    @cached_property
    def _judge(self) -> Judge:
        return Judge(prepare(self.problem))

    @cached_property
    def _template(self) -> Template:
        writer = NlWriter(unreduced(self.problem), self.origin, self.request.scale_model)
        return Template(writer, self.given)


# A violation of so many times a row's terms doubles its multiplier. Stiffer links converge slowly.
_LINK_COMPLIANCE = 5.0


class Link(IntEnum):
    """How a subproblem treats a row that reaches out of its region."""

    PRIMAL = 0  # as a constraint, with the neighbours' values
    DUAL = 1  # in the objective, at the neighbours' multiplier
    SOFT = 2  # with a slack, at that multiplier and a quadratic penalty (augmented Lagrangian)


class Links:
    """Decides how subproblems treat the rows that join regions, and at what penalty."""

    def __init__(self, whole: WholeProblem, split: DecompositionSpec) -> None:
        flat, table = whole.flat, whole.reduced.conditions
        self._whole, self._split = whole, split
        self._equations = np.flatnonzero(table["lower"] == table["upper"])
        self._has_choice = whole.has_objective and len(self._equations) < whole.is_unknown.sum()
        matrix = jacobian(flat, flat.rows["node"], values_at(flat, whole.start))
        matrix.data = np.nan_to_num(matrix.data, posinf=0, neginf=0)
        self._gradient, self._jacobian = abs(matrix.T @ whole.weights), abs(matrix[: whole.height])
        self._gradient[~whole.is_unknown] = 0

    def kinds(self, region: Mask, has_failed: bool) -> Indices:
        """Return how each condition is treated, should it be a link of this region.

        A primal link can make a subproblem infeasible, and a dual one unbounded, so links are soft.
        But with nothing to optimise, a region must have as many equations as unknowns.
        """
        whole, kind_if_owned = self._whole, Link.SOFT if has_failed else Link.PRIMAL
        kinds = np.where(region[self.owners], kind_if_owned, Link.DUAL)
        if self._has_choice:
            kinds[:] = Link.SOFT
        if not has_failed:
            kinds[whole.conditions_of(self._split.primal_links)] = Link.PRIMAL
            kinds[whole.conditions_of(self._split.dual_links)] = Link.DUAL
        return kinds

    def penalties(self, point: Floats, duals: Floats) -> Floats:
        """Return each condition's quadratic penalty for a violation, in the model's units."""
        sizes = np.maximum(1, abs(point))
        terms, costs = self._jacobian @ sizes, (self._gradient * sizes)[self._gradient > 0]
        terms[terms == 0] = 1.0
        if (known := (abs(duals) * terms)[self._equations]).any():
            costs = known[known > 0]
        usual = np.median(costs) if len(costs) else 1.0
        return np.maximum(abs(duals), usual / terms) / (_LINK_COMPLIANCE * terms)

    @cached_property
    def owners(self) -> Indices:
        """Each condition's unknown: by a matching for equations, else its steepest, or NONE."""
        pattern = self._whole.pattern.take(np.arange(self._whole.height))
        rows, columns = pattern.rows, pattern.columns
        entries = self._jacobian[rows, columns] if len(rows) else np.zeros(0)
        pattern = pattern._replace(columns=columns[np.lexsort((-entries, rows))])
        owners = np.where(pattern.lengths, np.append(pattern.columns, 0)[pattern.start[:-1]], NONE)
        matched = maximum_matching(pattern.take(self._equations))
        owners[self._equations[matched >= 0]] = matched[matched >= 0]
        return owners


class Subproblem:
    """A region's problem. After its rows' variables come the multipliers, penalties and slacks."""

    def __init__(self, whole: WholeProblem, region: Mask, link_kinds: Indices) -> None:
        problem, rows, self.variables = whole.around(region)
        is_term = rows >= whole.height
        is_link = ~is_term & (counts_in(whole.pattern.take(rows), ~region) > 0)
        kinds = np.append(link_kinds, 0)[rows.clip(max=whole.height)]
        kinds = np.where(is_link, kinds, Link.PRIMAL)
        dual, soft = np.flatnonzero(kinds == Link.DUAL), np.flatnonzero(kinds == Link.SOFT)
        self._priced, self._soft = rows[np.append(dual, soft)], rows[soft]
        self.has_hard_links = bool(is_link.sum() > len(soft))
        self._halo = np.flatnonzero(~region[self.variables])
        self._problem = _with_objective(problem, whole.weights[rows], dual, soft)
        is_kept = ~is_term & (kinds != Link.DUAL)
        self._problem.rows, self.conditions = self._problem.rows[is_kept], rows[is_kept]

    @property
    def input_places(self) -> tuple[Indices, Indices]:
        """The variables whose values are inputs, and the rows whose multipliers are."""
        return self.variables[self._halo], self._priced

    def inputs(self, point: Floats, duals: Floats, penalties: Floats) -> Floats:
        variables, rows = self.input_places
        return np.concatenate([point[variables], duals[rows], penalties[self._soft]])

    def resident(self, scales: Scales, executable: str, request: Request) -> ResidentSubproblem:
        added = len(self.variables) + np.arange(len(self._priced) + len(self._soft))
        factors = scales.variables[self.variables], scales.conditions[self.conditions]
        factors[0][self._halo] = np.nan
        problem = replace(self._problem, opaques=list(map(portable, self._problem.opaques)))
        origin = scaling_only_origin(*factors, scales.objectives[:1])
        inputs = np.append(self._halo, added)
        return ResidentSubproblem(problem, inputs, origin, executable, request)

    def local_point(self, point: Floats) -> Floats:
        added = np.zeros(len(self._problem.variables) - len(self.variables))
        return np.append(point[self.variables], added)


def _with_objective(problem: Problem, weights: Floats, dual: Indices, soft: Indices) -> Problem:
    """Minimise the terms, less each multiplier times its row or slack, plus the penalties."""
    first, priced = len(problem.variables), len(dual) + len(soft)
    problem = with_variables(problem, priced + 2 * len(soft))
    added = np.arange(first, len(problem.variables))
    multipliers, penalties, slacks = np.split(added, [priced, priced + len(soft)])
    nodes, terms = problem.rows["node"], np.flatnonzero(weights)
    graph, dual_terms = with_products(problem.graph, multipliers, np.append(nodes[dual], slacks))
    graph, scaled_slacks = with_products(graph, penalties, slacks)
    graph, squares = with_products(graph, scaled_slacks, slacks)
    children = np.concatenate([nodes[terms], dual_terms, squares])
    factors = np.concatenate([weights[terms], np.full(priced, -1.0), np.full(len(soft), 0.5)])
    graph, objective = with_sum(graph, children, factors)
    graph, nodes[soft] = with_pairs(graph, nodes[soft], slacks, -1.0)
    return replace(problem, graph=graph, objectives=objective)
