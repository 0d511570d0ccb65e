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
from ipresolve.runtime.budget import now, within
from ipresolve.runtime.workers import CancelToken
from ipresolve.solving.answer import strict_tolerances
from ipresolve.solving.judge.verdict import Judge
from ipresolve.solving.parametric.follower import follow_optimum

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
