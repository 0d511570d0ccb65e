"""What a worker holds of a sweep, and how it solves one point."""

import contextlib
import re
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.errors import ApplicationError

from ipresolve.formats.nl import solution as codes
from ipresolve.problem.evaluate import evaluate
from ipresolve.problem.graph import Floats, prune
from ipresolve.problem.problem import Contradiction, Problem
from ipresolve.problem.reduced import Reduced
from ipresolve.problem.symbolic import SIDES
from ipresolve.runtime.clock import now
from ipresolve.runtime.errors import ModelError
from ipresolve.runtime.leash import Leash
from ipresolve.solving.fallback import Job, Strategy
from ipresolve.solving.outcome import checked
from ipresolve.solving.request import Reply, Request
from ipresolve.solving.solver_options import family_of, with_advice
from ipresolve.solving.through_files import Executable
from ipresolve.studies import initialization
from ipresolve.studies.sweeps import task as statuses
from ipresolve.studies.sweeps.task import Row, Task
from ipresolve.studies.sweeps.warm import State, Warm

_MOST_STEPS, _SHORTEST = 12, 0.05  # towards a point, and the least share of the way in one
_SHARES = 0.15, 0.35, 0.45, 0.6  # of the time limit, by which the first four tries end
_PATIENCE = 100  # iterations of a try after which others remain
_TRIALS = 10  # for shrinking a conflict
_ITERATIONS = re.compile(r"Number of Iterations\.*: *(\d+)")
_STATUSES = {codes.PROVEN_INFEASIBLE: statuses.INFEASIBLE, codes.OUT_OF_TIME: statuses.OUT_OF_TIME}


class Order(NamedTuple):
    inputs: Floats
    neighbour: State | None


class _Ending(NamedTuple):
    status: str
    reason: str = ""
    state: State | None = None


class Station:
    def __init__(self, task: Task) -> None:
        raw, outputs = task.symbolic.raw, task.symbolic.outputs
        self._graph, nodes = prune(raw.graph, outputs, len(raw.variables))
        self._outputs, self.warm = nodes[outputs], None
        checked(raw, task.origin)
        with contextlib.suppress(Contradiction):  # Each point then finds its own reason.
            self.warm = Warm(task) if task.is_warm else None
        options = replace(
            task.options, max_shrink_trials=min(_TRIALS, task.options.max_shrink_trials)
        )
        self.task = replace(task, options=options)

    def __call__(self, order: Order, leash: Leash) -> tuple[Row, State | None]:
        visit = _Visit(self, order, leash)
        try:
            with np.errstate(all="ignore"):
                status, reason, state = visit.run()
        except (ApplicationError, ModelError, ArithmeticError, ValueError, MemoryError) as error:
            status, reason, state = statuses.ERROR, str(error), None
        outputs = np.full(len(self._outputs), np.nan)
        if state is not None:
            values = evaluate(self._graph, self.task.symbolic.raw.opaques, state.values)
            outputs = values[self._outputs]
        line = reason.strip().partition("\n")[0]
        return Row(status, line, outputs.tolist(), visit.iterations, now() - visit.began), state


class _Visit:
    def __init__(self, station: Station, order: Order, leash: Leash) -> None:
        self.task, self.warm, self.leash = station.task, station.warm, leash
        self.inputs, self.neighbour = order
        self.began, self.steps, self.request = now(), 0, replace(self.task.request, logs=[])

    def run(self) -> _Ending:
        warm, neighbour = self.warm, self.neighbour
        if neighbour is None:
            return self._alone(Strategy())
        is_shared = warm is not None and not self._may_switch_off(warm)
        if warm and is_shared and (state := self._towards(warm, self.inputs, neighbour)):
            return _Ending(statuses.OPTIMAL, "", state)
        ending = self._alone(Strategy(fallback=False), _SHARES[1])
        if ending.status in (statuses.OPTIMAL, statuses.INFEASIBLE):
            return ending
        if warm and is_shared and (state := self._step_by_step(warm, neighbour)):
            return _Ending(statuses.OPTIMAL, "", state)
        ending = self._alone(Strategy(fallback=False, initialize=True), _SHARES[3])
        if ending.status == statuses.OPTIMAL:
            return ending
        self.neighbour = None  # Whatever a cold sweep solves, a warm one solves too.
        return self._alone(Strategy())

    @property
    def iterations(self) -> int:
        return self.steps + sum(map(int, _ITERATIONS.findall("".join(self.request.logs))))

    def _may_switch_off(self, warm: Warm) -> bool:
        """A zero can take a term out of the model, and its domain too, which the family keeps."""
        return bool(len(warm.family.original.domains) and (self.inputs == 0).any())

    def _towards(
        self, warm: Warm, inputs: Floats, start: State, share: float = _SHARES[0]
    ) -> State | None:
        declared, request = warm.family.bounds_at(inputs), self.request.after(self.began, share)
        state, steps = warm.by_newton(declared, start)
        self.steps += steps
        if state is None and not warm.family.seems_empty(declared):
            state = warm.by_solver(declared, start, request, self.leash)
        return state and state._replace(effort=start.effort)

    def _step_by_step(self, warm: Warm, state: State) -> State | None:
        """Along the line from the neighbour. A step that fails is halved."""
        first, done, step = state.inputs, 0.0, 0.5
        limit = _SHARES[2] * (self.request.timelimit or np.inf)
        for _ in range(_MOST_STEPS):
            share = min(1.0, done + step)
            inputs = self.inputs if share == 1 else first + share * (self.inputs - first)
            after = self._towards(warm, inputs, state, _SHARES[2])
            if after is not None and share == 1:
                return after
            state, done, step = (after, share, step) if after else (state, done, (share - done) / 2)
            if step < _SHORTEST or self.leash.is_cut or now() - self.began > limit:
                break
        return None

    def _problem(self) -> Problem:
        """At this point's inputs, and with the neighbour's values if there is one."""
        variables = self.task.symbolic.raw.variables
        start = variables["start"] if self.neighbour is None else self.neighbour.values
        point = np.where(variables["fixed"], variables["start"], start)
        point[self.task.inputs] = self.inputs
        raw = self.task.symbolic.at(point).raw
        if any(np.isnan(own[side]).any() for own in (raw.rows, raw.variables) for side in SIDES):
            raise ModelError("a bound or a side is undefined at these inputs")
        return raw

    def _alone(self, strategy: Strategy, share: float = 1.0) -> _Ending:
        """As `solve` would."""
        task, raw, own = self.task, self._problem(), self.task.inner
        inner = _OnArrays(replace(own, leash=self.leash) if isinstance(own, Executable) else own)
        job = Job(raw, task.origin, task.options, lambda: inner, strategy, now())
        request, before = self.request.after(self.began, share), self.iterations
        if share < 1 and family_of(own.name):
            request = with_advice(own, request, {"max_iter": _PATIENCE})
        attempt = initialization.run_with_start(
            job, lambda share: task.hints.task_for(raw, task.origin, share), request
        )
        code, message, values = attempt.answer[:3]
        if code < codes.INFEASIBLE and values is not None:
            return _Ending(
                statuses.OPTIMAL, "", State(self.inputs, values, None, self.iterations - before)
            )
        if code == codes.PROVEN_INFEASIBLE and (proof := attempt.outcome.explanation):
            message = proof.summary
        is_unbounded = codes.UNBOUNDED <= code < codes.LIMIT
        return _Ending(
            statuses.UNBOUNDED if is_unbounded else _STATUSES.get(code, statuses.FAILED), message
        )


@dataclass
class _OnArrays:
    """The user's model has other inputs, so even the original problem is written from ours."""

    inner: Any

    def __getattr__(self, name: str) -> Any:
        return getattr(self.inner, name)

    def solve_original(self, whole: Reduced, request: Request) -> Reply:
        return self.inner.solve(whole, request)
