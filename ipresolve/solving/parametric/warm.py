"""Solving a point from a neighbour's solution, on the problem that all points share."""

from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from pyomo.common.errors import ApplicationError

from ipresolve.backends.ampl import AmplBackend, run_template
from ipresolve.backends.interface import Backend, Reply, Request
from ipresolve.formats.nl.template import NlStart
from ipresolve.formats.origin import Kind, inherited_scales
from ipresolve.nlp.derivatives import Derivatives
from ipresolve.nlp.sizes import typical_sizes
from ipresolve.numerics.equations import Linear, Subsystem
from ipresolve.numerics.newton import newton
from ipresolve.numerics.rank import factorize_if_regular
from ipresolve.problem.graph import Floats, Indices, Records
from ipresolve.problem.status import Status
from ipresolve.runtime.budget import OutOfTime
from ipresolve.runtime.workers import CancelToken
from ipresolve.solving.answer import NO_CONVERGENCE, Answer, Progress, judged, tolerances_for
from ipresolve.solving.parametric.family import Family
from ipresolve.solving.parametric.follower import MAX_LOCAL_STEPS, follow_optimum, may_be_trapped
from ipresolve.solving.parametric.predictor import Branch, Waypoint, Waypoints, extend_line, predict
from ipresolve.structure.matching import maximum_matching

_MAX_WARM_UNKNOWNS = 50_000  # since a factorisation can't be stopped
_WARM_RESIDUAL = 1e-11  # scaled; rounding may keep a row from getting closer
_SOLVER_RESIDUAL = 1e-5  # the most that a solver may have left


class SolvedPoint(NamedTuple):
    """A solution, to start from."""

    inputs: Floats
    values: Floats  # of every variable
    reached: NlStart | None = None  # in the solver's terms, with multipliers
    is_checked: bool = True  # or else it is only the model's values, which may be no solution
    line: Waypoints = ()  # along which Newton's method has come to it
    multipliers: Floats | None = None  # by row

    @classmethod
    def of(cls, inputs: Floats, answer: Answer) -> "SolvedPoint":
        assert answer.values is not None
        reached = answer.reply and answer.reply.reached
        duals = answer.our_multipliers and answer.our_multipliers.rows
        return cls(inputs, answer.values, reached, line=answer.line, multipliers=duals)


class FamilySolver:
    """A solver for the points of a family, each from a nearby solution. Threads may share it."""

    def __init__(self, family: Family, backend: Backend, request: Request) -> None:
        self.family, self._backend, self._template = family, backend, None
        reduced, problem = family.reduced, family.reduced.problem
        self._unknowns = _matched_unknowns(family)
        self._table = reduced.conditions[family.equations]
        is_moving = family.is_unknown | np.isin(np.arange(len(family.seen)), family.inputs)
        self._derivatives = Derivatives(problem, self._table["node"], is_moving)
        settings = backend.settings(request)
        # One more step costs little, unless it takes a steam table.
        self._target = min(settings.tolerance(1e-8), 1e-6) if family.has_calls else _WARM_RESIDUAL
        factors = abs(family.presolved.names.scaling_factors(Kind.VARIABLE))
        factors = inherited_scales(problem, factors)
        self._sizes = typical_sizes(problem, factors, *problem.proven_bounds())
        # With as many equations as unknowns, even dependent ones, Ipopt ignores the objective.
        self._needs_rank = family.has_objective and len(family.equations) >= family.is_unknown.sum()
        can_be_checked = self._unknowns is not None or not self._needs_rank
        if isinstance(backend, AmplBackend) and family.is_unknown.any() and can_be_checked:
            backend.check_pairs(reduced)
            self._template = family.template(request.scale_model)
        usual = tolerances_for(family.presolved, settings)
        self._tolerance = usual.without_margin()
        # Another solver may be meant to find the global optimum.
        is_local = backend.runs_ipopt and settings.ask_only_for_a_solution
        self._follows_optimum = is_local and family.has_objective
        self._sign = settings.objective_sign(family.presolved.sign < 0)
        self._most_steps = int(min(MAX_LOCAL_STEPS, settings.max_iterations))

    @property
    def has_solver(self) -> bool:
        return self._template is not None

    def by_newton(self, inputs: Floats, start: SolvedPoint) -> Answer | Progress:
        """Solve by Newton's method from a nearby solution. Undetermined unknowns stay."""
        answer, steps = self._newton(inputs, start)
        return answer._replace(iterations=steps) if answer else Progress(NO_CONVERGENCE, steps)

    def _newton(self, inputs: Floats, start: SolvedPoint) -> tuple[Answer | None, int]:
        declared = self.family.bounds_at(inputs)
        point = np.clip(start.values, *(limits := self.family.limits(declared)))
        if self._unknowns is None and self._follows_optimum and start.is_checked:
            return self._follow(declared, start, inputs)
        if self._unknowns is None:
            is_open = self.family.is_unknown.any() or not start.is_checked
            return None if is_open else self._checked(declared, Reply(Status.OPTIMAL, "", point)), 0
        equations, steps = self._equations(self._unknowns, point, limits), 0
        correct = partial(newton, equations, is_root=self._is_converged)
        with suppress(OutOfTime):
            line, guess, old = self._prediction(self._unknowns, inputs, start)
            is_root = False
            if guess is not None:
                first = equations.moved(equations.start, guess - equations.start, 0)
                root, is_root, more = correct(first, MAX_LOCAL_STEPS)
                steps = more + 1
                is_root = is_root and (old is None or old.leads_to(equations, root))
            if not is_root and start.is_checked:
                root, is_root, more = correct(equations.start, MAX_LOCAL_STEPS)
                steps += more
            if is_root:
                reply = Reply(Status.OPTIMAL, "", equations.full_point(root))
                answer = self._checked(declared, reply)
                return answer and answer._replace(line=line), steps
        return None, steps

    def _follow(
        self, declared: Records, start: SolvedPoint, inputs: Floats
    ) -> tuple[Answer | None, int]:
        presolved, point = self.family.presolved, start.values.copy()
        point[self.family.inputs] = inputs
        judge = presolved.judge.with_bounds(declared)
        # A whole solve has the model's rows, and the family has more if an input is in a side.
        duals = start.multipliers
        if duals is not None and len(duals) != len(presolved.original.rows):
            duals = None
        found = follow_optimum(judge, point, duals, self._sign, self._tolerance, self._most_steps)
        if found is None or may_be_trapped(found.verdict):
            return None, 0
        values, reached = found.point, start.reached
        if reached is not None and self._template is not None:  # Its multipliers are still a guess.
            reached = reached._replace(values=self._template.start_at(np.nan_to_num(values)).values)
        reply = Reply(Status.OPTIMAL, "", values, reached=reached)
        answer = Answer(reply.status, "", presolved, values, reply, found.verdict)
        return answer._replace(our_multipliers=found.multipliers), found.steps

    def _prediction(
        self, unknowns: Indices, inputs: Floats, start: SolvedPoint
    ) -> tuple[Waypoints, Floats | None, Branch | None]:
        move = np.zeros(len(start.values))
        move[self.family.inputs] = inputs - start.inputs
        at_start = self._equations(unknowns, start.values, np.array([start.values] * 2))
        linear = at_start.at(at_start.start)
        if not (start.is_checked or linear.residual_norm < _SOLVER_RESIDUAL):
            return (), None, None
        if not move.any():
            return (), at_start.start, None
        if (solve := factorize_if_regular(at_start, linear.entries)) is None:
            return (), None, None
        rows, moves = self._derivatives.rows, move[self._derivatives.columns]
        terms = np.where(moves != 0, self._derivatives.entries(at_start.values) * moves, 0)
        change = -linear.scales * solve(np.bincount(rows, terms, at_start.shape[0]) / linear.norms)
        values = at_start.start - linear.scales * solve(linear.residuals)
        line = extend_line(start.line, Waypoint(values, inputs - start.inputs, change))
        return line, predict(line, linear.scales), Branch(linear, solve)

    def _is_converged(self, linear: Linear) -> bool:
        return linear.is_root or bool(abs(linear.residuals).max() < self._target)

    def by_solver(
        self, inputs: Floats, start: SolvedPoint, request: Request, cancel_token: CancelToken
    ) -> Answer | Progress:
        declared, backend = self.family.bounds_at(inputs), self._backend
        if self._template is None or self.family.seems_empty(declared):
            return Progress("seems infeasible")
        assert isinstance(backend, AmplBackend)
        template = copy(self._template)
        limits = self.family.limits(declared)[:, self.family.varying]
        begin = start.reached or template.start_at(np.nan_to_num(start.values))
        change = _relative_change(start.inputs, inputs)
        request = backend.tuned(request, self.family.reduced)
        request = backend.warm_started(request, start.reached is not None, change)
        try:
            reply = run_template(backend.path, template, limits, begin, request, cancel_token)
        except ApplicationError:
            return Progress("crashed")
        if reply.status is not Status.OPTIMAL:
            return Progress(reply.status.outcome, reply.iterations)
        answer = self._checked(declared, reply._replace(reached=template.reached))
        return answer or Progress(Status.REJECTED.outcome, reply.iterations)

    def _equations(self, unknowns: Indices, point: Floats, limits: Floats) -> Subsystem:
        targets = self._table["lower"]
        return Subsystem(self._derivatives, targets, unknowns, point, limits, self._sizes)

    def _checked(self, declared: Records, reply: Reply) -> Answer | None:
        """Judge a reply in the original problem, and return it only if it is sound."""
        if reply.point is None:
            return None
        lower, upper = limits = self.family.limits(declared)
        reduced = replace(self.family.reduced, lower=lower, upper=upper)
        presolved = replace(self.family.presolved, found=reduced)
        reply = reply._replace(point=np.where(lower < upper, reply.point, lower))
        judge = self.family.presolved.judge.with_bounds(declared)
        answer = judged(presolved, reply, self._tolerance, self._sign, judge)
        if answer.verdict is None or not answer.verdict.is_sound or may_be_trapped(answer.verdict):
            return None
        if self._needs_rank and self._unknowns is not None:  # An input may have switched one off.
            equations = self._equations(self._unknowns, answer.verdict.evaluation.point, limits)
            equations.budget.deadline = np.inf
            entries = equations.at(equations.start).entries
            return answer if factorize_if_regular(equations, entries) else None
        return answer


class Neighbour(NamedTuple):
    """A solved point, and the inputs that are wanted."""

    state: SolvedPoint
    inputs: Floats
    warm: FamilySolver | None
    cancel_token: CancelToken


def _matched_unknowns(family: Family) -> Indices | None:
    """Match an unknown to each equation. Return None if Newton's method is not enough."""
    equations, count = len(family.equations), family.is_unknown.sum()
    has_choice = family.has_objective and equations < count
    if not 0 < equations <= count <= _MAX_WARM_UNKNOWNS or has_choice:
        return None
    if (family.reduced.problem.variables["integer"] & family.is_unknown).any():
        return None
    pattern = family.pattern.take(family.equations)
    unknowns = maximum_matching(pattern.only(family.is_unknown[pattern.columns]))
    return unknowns if (unknowns >= 0).all() else None


def _relative_change(old: Floats, new: Floats) -> float:
    moved = old != new
    return float((abs(new - old)[moved] / np.maximum(abs(old), abs(new))[moved]).max(initial=0))
