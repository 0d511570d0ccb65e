"""What a worker holds of a subproblem, and how it solves that for new inputs."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pyomo.common.errors import ApplicationError

from ipresolve.formats.nl.template import Start, Template
from ipresolve.problem.graph import Floats, Indices
from ipresolve.problem.problem import Problem
from ipresolve.problem.status import Status
from ipresolve.runtime.arrays import copied
from ipresolve.runtime.budget import within
from ipresolve.runtime.clock import now
from ipresolve.runtime.leash import Leash
from ipresolve.solving.inner.executables import is_shell_script
from ipresolve.solving.inner.request import Reply, Request
from ipresolve.solving.inner.solver_options import only_solve, warm_started
from ipresolve.solving.inner.through_files import run_template
from ipresolve.solving.judge.verdict import Judge
from ipresolve.solving.methods.newton import strictly
from ipresolve.solving.parametric.follower import Follower


class Order(NamedTuple):
    inputs: Floats
    is_near: bool  # to the last ones, so that a warm start pays
    timelimit: float | None
    agreed: tuple[Floats, Floats] | None = (
        None  # the iterate's values and multipliers in its region
    )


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
    problem: Problem
    given: Indices  # the variables that are inputs
    is_warm: bool = False  # whether the start is an earlier solution
    _follower: Follower = field(default_factory=Follower)

    def __call__(self, order: Order, leash: Leash) -> Response:
        began = now()
        with within(order.timelimit):
            if reached := self._followed(order):
                self.go_on_from(reached)
                return Response(Status.OPTIMAL, "", reached, now() - began)
        request, seconds = replace(self.request, logs=[]), now() - began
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

    @cached_property
    def _judge(self) -> Judge:
        return Judge(self.problem)

    def _followed(self, order: Order) -> Start | None:
        """By Newton's method, from the last solution."""
        is_plain = only_solve(Path(self.executable).stem, self.request.options)
        if not (self.is_warm and is_plain) or is_shell_script(self.executable):
            return None
        point, duals = order.agreed or self.template.unpacked(self.start)
        variables, inputs = copied(self.problem.variables), order.inputs
        point = np.where(np.isnan(point), variables["start"], point)
        point[self.given] = variables["lower"][self.given] = variables["upper"][self.given] = inputs
        judge = self._judge.with_bounds(variables)
        found = self._follower.optimum(judge, point, duals, 1.0, strictly(self.request.options))
        return found and self.template.start_at(found.verdict.reading.point, found.multipliers[:3])

    def _solve(
        self, inputs: Floats, start: Start, request: Request, leash: Leash
    ) -> tuple[Reply, ApplicationError | None]:
        try:
            bounds = np.array([inputs, inputs])
            return run_template(self.executable, self.template, bounds, start, request, leash), None
        except ApplicationError as error:
            return Reply(Status.FAILED, str(error)), error
