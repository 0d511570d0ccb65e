"""What a worker holds of a subproblem, and how it solves that for new inputs."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pyomo.common.errors import ApplicationError

from ipresolve.formats.nl.template import Start, Template
from ipresolve.problem.graph import Floats
from ipresolve.problem.status import Status
from ipresolve.runtime.budget import within
from ipresolve.runtime.leash import Leash
from ipresolve.solving.inner.request import Reply, Request
from ipresolve.solving.inner.solver_options import warm_started
from ipresolve.solving.inner.through_files import run_template


class Order(NamedTuple):
    inputs: Floats
    is_near: bool  # to the last ones, so that a warm start pays
    timelimit: float | None


class Response(NamedTuple):
    status: Status
    message: str
    reached: Start | None
    seconds: float  # in the solver
    crash: ApplicationError | None = None


@dataclass
class Resident:
    template: Template
    executable: str
    request: Request
    start: Start
    is_warm: bool = False  # whether the start is an earlier solution

    def __call__(self, order: Order, leash: Leash) -> Response:
        request, seconds = replace(self.request, logs=[]), 0.0
        ways = [(Start(self.start.values), request)]
        if self.is_warm and order.is_near:
            advice = warm_started(Path(self.executable).stem)
            ways.insert(0, (self.start, replace(request, options=advice | request.options)))
        for start, asked in ways:
            with within(order.timelimit):
                reply, crash = self._solve(order.inputs, start, asked, leash)
            seconds += reply.seconds
            if reply.status.is_solved or reply.status is Status.OUT_OF_TIME or leash.is_cut:
                break
        is_solved = reply.status.is_solved and reply.point is not None
        reached = self.template.reached if is_solved else None
        self.go_on_from(reached)
        return Response(reply.status, reply.message, reached, seconds, crash)

    def go_on_from(self, reached: Start | None) -> None:
        if reached is not None:
            self.start, self.is_warm = reached, True

    def _solve(
        self, inputs: Floats, start: Start, request: Request, leash: Leash
    ) -> tuple[Reply, ApplicationError | None]:
        try:
            bounds = np.array([inputs, inputs])
            return run_template(self.executable, self.template, bounds, start, request, leash), None
        except ApplicationError as error:
            return Reply(Status.FAILED, str(error)), error
