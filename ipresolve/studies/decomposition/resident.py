"""What a worker holds of a subproblem, and how it solves that for new inputs."""

import threading
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from pyomo.common.errors import ApplicationError

from ipresolve.backends.ampl import AmplBackend, run_template
from ipresolve.backends.interface import Reply, Request
from ipresolve.backends.process import is_shell_script
from ipresolve.formats.nl.template import NlStart, Template
from ipresolve.formats.nl.writer import NlWriter
from ipresolve.formats.origin import Origin
from ipresolve.problem.graph import Floats, Indices
from ipresolve.problem.prepare import prepare
from ipresolve.problem.problem import Problem
from ipresolve.problem.reduced import unreduced
from ipresolve.problem.status import Status
from ipresolve.runtime.arrays import copied
from ipresolve.runtime.budget import within
from ipresolve.runtime.clock import now
from ipresolve.runtime.workers import CancelToken
from ipresolve.solving.answer import strict_tolerances
from ipresolve.solving.judge.verdict import Judge
from ipresolve.solving.parametric.follower import follow_optimum

_ROOM, _PER_EDGE = 200e6, 100  # bytes: for what a process has worked out, and of that by edge
_kept: "WeakKeyDictionary[ResidentSubproblem, int]" = WeakKeyDictionary()
_lock = threading.Lock()


class SubproblemTask(NamedTuple):
    inputs: Floats
    point: Floats  # the iterate in its region, which is better at the rim than its own solution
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
    """Only arrays are sent. A worker writes the file and finds the factors when it needs them."""

    problem: Problem
    given: Indices  # the variables that are inputs
    origin: Origin
    executable: str
    request: Request
    _reached: NlStart | None = None  # by the solver

    def __call__(self, order: SubproblemTask, cancel_token: CancelToken) -> Response:
        with within(order.timelimit):
            began, followed = now(), self._followed(order)
            spent = now() - began
            response = followed or self._by_the_solver(order, cancel_token)
        self._keep_if_there_is_room()
        return response._replace(seconds=spent + response.seconds)

    def _keep_if_there_is_room(self) -> None:
        """Any worker may get every part in time, and would then need the memory of the whole."""
        with _lock:
            _kept[self] = self._judge.layouts.bytes + _PER_EDGE * len(self.problem.graph.edges)
            if len(_kept) == 1 or sum(_kept.values()) <= _ROOM:
                return
            del _kept[self]
        for name in ("_judge", "_template"):
            vars(self).pop(name, None)

    def _followed(self, order: SubproblemTask) -> Response | None:
        settings = self._backend.settings(self.request)
        is_plain = settings.ask_only_for_a_solution
        if order.duals is None or not is_plain or is_shell_script(self.executable):
            return None
        point, variables = order.point.copy(), copied(self._judge.original.variables)
        for own in (point, variables["lower"], variables["upper"]):
            own[self.given] = order.inputs
        judge, tolerance = self._judge.with_bounds(variables), strict_tolerances(settings)
        if (found := follow_optimum(judge, point, order.duals, 1.0, tolerance)) is None:
            return None
        return Response(
            Status.OPTIMAL, "", found.verdict.evaluation.point, found.multipliers.rows, 0
        )

    def _by_the_solver(self, order: SubproblemTask, cancel_token: CancelToken) -> Response:
        request, seconds = replace(self.request, logs=[]), 0.0
        ways = [(self._template.start_at(order.point), request)]
        if self._reached is not None and order.is_near:
            ways.insert(0, (self._reached, self._backend.warm_started(request, True)))
        for start, asked in ways:
            reply, crash = self._solve(order.inputs, start, asked, cancel_token)
            seconds += reply.seconds
            if (
                reply.status.is_solved
                or reply.status is Status.OUT_OF_TIME
                or cancel_token.is_cancelled
            ):
                break
        if not reply.status.is_solved or reply.point is None:
            return Response(reply.status, reply.message, None, None, seconds, crash)
        self._reached = self._template.reached
        return Response(reply.status, reply.message, reply.point, reply.duals, seconds)

    def _solve(
        self, inputs: Floats, start: NlStart, request: Request, cancel_token: CancelToken
    ) -> tuple[Reply, ApplicationError | None]:
        try:
            bounds = np.array([inputs, inputs])
            return run_template(
                self.executable, self._template, bounds, start, request, cancel_token
            ), None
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
