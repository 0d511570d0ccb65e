"""What a worker holds of a sweep, and how it solves one point."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pyomo.common.errors import ApplicationError

from ipresolve.formats.nl import solution as codes
from ipresolve.problem.evaluate import evaluate
from ipresolve.problem.graph import Floats, as_indices, held_by, prune
from ipresolve.problem.problem import Contradiction, Problem
from ipresolve.problem.symbolic import SIDES
from ipresolve.runtime.budget import within
from ipresolve.runtime.clock import now
from ipresolve.runtime.errors import ModelError
from ipresolve.runtime.leash import Leash
from ipresolve.solving.fallback import Job, Strategy
from ipresolve.solving.installation import BrokenInstallation, require_functions
from ipresolve.solving.outcome import checked
from ipresolve.solving.request import Request
from ipresolve.solving.solver_options import with_at_most
from ipresolve.solving.through_files import Executable
from ipresolve.studies import initialization
from ipresolve.studies.sweeps import task as statuses
from ipresolve.studies.sweeps.task import Order, Row, State, Task
from ipresolve.studies.sweeps.warm import Warm

_MOST_STEPS, _MOST_FAILURES = 12, 3  # on the way from a neighbour
_SHARE = 1 / 3  # of the time that is left, for a try after which others remain
_PATIENCE = 100  # iterations of such a try
_LOG_LINES = 6  # of a solver that has crashed
_TRIALS = 10  # for shrinking a conflict
_DIRECT, _INITIALISED = Strategy(fallback=False), Strategy(fallback=False, initialize=True)
_ITERATIONS = re.compile(r"Number of Iterations\.*: *(\d+)")
_STATUSES = {codes.PROVEN_INFEASIBLE: statuses.INFEASIBLE, codes.OUT_OF_TIME: statuses.OUT_OF_TIME}


class _Ending(NamedTuple):
    status: str
    reason: str = ""
    state: State | None = None


class Station:
    def __init__(self, task: Task) -> None:
        raw, outputs = task.symbolic.raw, task.symbolic.outputs
        self._graph, nodes = prune(raw.graph, outputs, len(raw.variables))
        self._outputs, self.warm = nodes[outputs], None
        is_held = held_by(raw.graph, as_indices(raw.rows["node"], raw.objectives))
        self._is_used = is_held[: len(raw.variables)] | raw.variables["kept"]
        self._is_used[task.inputs] = True
        checked(raw, task.origin)
        # After a contradiction, each point finds its own reason.
        with contextlib.suppress(Contradiction), within(task.request.timelimit):
            self.warm = Warm(task) if task.is_warm else None
        options = replace(
            task.options, max_shrink_trials=min(_TRIALS, task.options.max_shrink_trials)
        )
        self.task = replace(task, options=options)

    def __call__(self, order: Order, leash: Leash) -> tuple[Row, State | None]:
        visit = _Visit(self, order, leash)
        try:
            with within(visit.request.after(visit.began).timelimit), np.errstate(all="ignore"):
                status, reason, state = visit.run()
        except BrokenInstallation as error:
            return Row(statuses.BROKEN, str(error), [], 0, 0.0), None
        except (ApplicationError, ModelError, ArithmeticError, ValueError, MemoryError) as error:
            status, reason, state = statuses.ERROR, str(error), None
        outputs = np.full(len(self._outputs), np.nan)
        if state is not None:
            raw = self.task.symbolic.raw  # A solve leaves alone what nothing uses.
            point = np.where(self._is_used, state.values, raw.variables["start"])
            outputs = evaluate(self._graph, raw.opaques, point)[self._outputs]
        line = _in_one_line(reason)
        return Row(status, line, outputs.tolist(), visit.iterations, now() - visit.began), state


class _Visit:
    def __init__(self, station: Station, order: Order, leash: Leash) -> None:
        self.task, self.order, self.inputs, self.leash = station.task, order, order.inputs, leash
        # A zero can take a term out of the model, and its domain too, which the family keeps.
        may_switch_off = station.warm and len(station.warm.family.original.domains)
        self.warm = None if may_switch_off and (order.inputs == 0).any() else station.warm
        self.request = replace(self.task.request, logs=[])
        self.steps = order.so_far.iterations if order.so_far else 0
        self.began = now() - (order.so_far.seconds if order.so_far else 0.0)

    def run(self) -> _Ending:
        require_functions(self.task.symbolic.raw)
        if (neighbour := self.order.neighbour) is not None:
            for ending in (self._quick if self.order.is_quick else self._further)(neighbour):
                if ending and ending.status in (statuses.OPTIMAL, statuses.INFEASIBLE):
                    return ending
        if self.order.is_quick:
            return _Ending(statuses.UNFINISHED)
        # So, given the time, a warm sweep solves whatever a cold one does.
        return self._alone(None, Strategy(), self.request.after(self.began))

    @property
    def iterations(self) -> int:
        return self.steps + sum(map(int, _ITERATIONS.findall("".join(self.request.logs))))

    def _quick(self, neighbour: State) -> Iterator[_Ending | None]:
        if self.warm is not None:
            yield _solved(self._towards(self.warm, self.inputs, neighbour, self._share()))
        if self.order.so_far is None or self.warm is None or not self.warm.has_solver:
            yield self._briefly(neighbour, _DIRECT)

    def _further(self, neighbour: State) -> Iterator[_Ending | None]:
        if self.warm is not None:
            yield _solved(self._step_by_step(self.warm, neighbour, self._share()))
        yield self._briefly(neighbour, _INITIALISED)
        yield self._briefly(None, _DIRECT)
        yield self._briefly(None, _INITIALISED)

    def _share(self) -> Request:
        return self.request.after(self.began).after(now(), _SHARE)

    def _towards(self, warm: Warm, inputs: Floats, start: State, request: Request) -> State | None:
        declared = warm.family.bounds_at(inputs)
        state, steps = warm.by_newton(declared, start)
        self.steps += steps
        if state is None and not warm.family.seems_empty(declared):
            state = warm.by_solver(declared, start, request, self.leash)
        return state

    def _step_by_step(self, warm: Warm, state: State, request: Request) -> State | None:
        """Along the line from the neighbour. A step that fails is halved."""
        began, first, done, step, failures = now(), state.inputs, 0.0, 0.5, 0
        for _ in range(_MOST_STEPS):
            share = min(1.0, done + step)
            inputs = self.inputs if share == 1 else first + share * (self.inputs - first)
            if (after := self._towards(warm, inputs, state, request.after(began))) is None:
                step, failures = (share - done) / 2, failures + 1
            elif share == 1:
                return after
            else:
                state, done = after, share
            is_late = now() - began > (request.timelimit or np.inf)
            if failures == _MOST_FAILURES or is_late or self.leash.is_cut:
                break
        return None

    def _problem(self, start: State | None) -> Problem:
        """At this point's inputs. Without a start it has the model's own values."""
        variables = self.task.symbolic.raw.variables
        values = variables["start"] if start is None else start.values
        point = np.where(variables["fixed"], variables["start"], values)
        point[self.task.inputs] = self.inputs
        raw = self.task.symbolic.at(point).raw
        if any(np.isnan(own[side]).any() for own in (raw.rows, raw.variables) for side in SIDES):
            raise ModelError("a bound or a side is undefined at these inputs")
        return raw

    def _job(self, start: State | None, strategy: Strategy) -> Job:
        task, inner = self.task, self.task.inner
        inner = replace(inner, leash=self.leash) if isinstance(inner, Executable) else inner
        job = Job(self._problem(start), task.origin, task.options, lambda: inner, strategy, now())
        return replace(job, is_as_written=False)

    def _briefly(self, start: State | None, strategy: Strategy) -> _Ending | None:
        request = with_at_most(self.task.inner, self._share(), _PATIENCE)
        with contextlib.suppress(ApplicationError):  # A solver may crash from one start alone.
            return self._alone(start, strategy, request)
        return None

    def _alone(self, start: State | None, strategy: Strategy, request: Request) -> _Ending:
        """As `solve` would."""
        task, job = self.task, self._job(start, strategy)
        attempt = initialization.run_with_start(
            job, lambda share: task.hints.task_for(job.raw, task.origin, share), request
        )
        code, message, values = attempt.answer[:3]
        if code == codes.BROKEN:
            raise BrokenInstallation(message)
        if code < codes.INFEASIBLE and values is not None:
            return _Ending(statuses.OPTIMAL, "", State(self.inputs, values))
        if code == codes.PROVEN_INFEASIBLE and (proof := attempt.outcome.explanation):
            message = proof.summary
        is_unbounded = codes.UNBOUNDED <= code < codes.LIMIT
        return _Ending(
            statuses.UNBOUNDED if is_unbounded else _STATUSES.get(code, statuses.FAILED), message
        )


def _solved(state: State | None) -> _Ending | None:
    return state and _Ending(statuses.OPTIMAL, "", state)


def _in_one_line(reason: str) -> str:
    """The first, with the end of the log that it may announce."""
    first, *rest = list(filter(None, map(str.strip, reason.splitlines()))) or [""]
    return " ".join([first, *rest[-_LOG_LINES:]]) if first.endswith(":") else first
