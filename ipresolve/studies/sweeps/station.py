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
from ipresolve.runtime.clock import now
from ipresolve.runtime.errors import ModelError
from ipresolve.runtime.leash import Leash
from ipresolve.solving.fallback import Job, Strategy
from ipresolve.solving.outcome import checked, outcome_of
from ipresolve.solving.request import Reply, Request
from ipresolve.solving.through_files import Executable
from ipresolve.studies import initialization
from ipresolve.studies.sweeps import task as statuses
from ipresolve.studies.sweeps.task import Row, Task
from ipresolve.studies.sweeps.warm import State, Warm

_MOST_STEPS, _SHORTEST = 12, 0.05  # towards a point, and the least share of the way in one
_WARM_SHARE, _TRIALS = 0.5, 10  # of the time limit; and for shrinking a conflict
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
            outputs = evaluate(self._graph, self.task.symbolic.raw.opaques, state.values)[
                self._outputs
            ]
        iterations = visit.steps + sum(map(int, _ITERATIONS.findall("".join(visit.request.logs))))
        line = reason.strip().partition("\n")[0]
        return Row(status, line, outputs.tolist(), iterations, now() - visit.began), state


class _Visit:
    def __init__(self, station: Station, order: Order, leash: Leash) -> None:
        self.task, self.warm, self.leash = station.task, station.warm, leash
        self.inputs, self.neighbour = order
        self.began, self.steps, self.request = now(), 0, replace(self.task.request, logs=[])

    def run(self) -> _Ending:
        warm, neighbour = self.warm, self.neighbour
        if warm is None or neighbour is None or self._may_switch_off(warm):
            return self._afresh()
        declared = warm.family.bounds_at(self.inputs)
        state, self.steps = warm.by_newton(declared, neighbour)
        is_doubtful = state is None and warm.family.seems_empty(declared)
        if is_doubtful and (proof := self._proof()):
            return proof
        if state is None and not is_doubtful:
            state = warm.by_solver(declared, neighbour, self._share(), self.leash)
            if state is None and (proof := self._proof()):
                return proof
            state = state or self._step_by_step(warm, neighbour)
        return _Ending(statuses.OPTIMAL, "", state) if state else self._afresh()

    def _may_switch_off(self, warm: Warm) -> bool:
        """A zero can take a term out of the model, and its domain too, which the family keeps."""
        return bool(len(warm.family.original.domains) and (self.inputs == 0).any())

    def _share(self) -> Request:
        return self.request.after(self.began, _WARM_SHARE)

    def _step_by_step(self, warm: Warm, state: State) -> State | None:
        """Along the line from the neighbour. A step that fails is halved."""
        first, done, step = state.inputs, 0.0, 0.5
        for _ in range(_MOST_STEPS):
            share = min(1.0, done + step)
            inputs = self.inputs if share == 1 else first + share * (self.inputs - first)
            declared = warm.family.bounds_at(inputs)
            after, steps = warm.by_newton(declared, state)
            self.steps += steps
            if after is None and not warm.family.seems_empty(declared):
                after = warm.by_solver(declared, state, self._share(), self.leash)
            if after is not None and share == 1:
                return after
            state, done, step = (after, share, step) if after else (state, done, (share - done) / 2)
            if step < _SHORTEST or self.leash.is_cut or (self._share().timelimit or 1) <= 1e-3:
                break
        return None

    def _problem(self, start: Floats | None = None) -> Problem:
        task = self.task
        variables = task.symbolic.raw.variables
        point = (
            variables["start"].copy()
            if start is None
            else np.where(variables["fixed"], variables["start"], start)
        )
        point[task.inputs] = self.inputs
        raw = task.symbolic.at(point).raw
        if any(
            np.isnan(own[side]).any()
            for own in (raw.rows, raw.variables)
            for side in ("lower", "upper")
        ):
            raise ModelError("a bound or a side is undefined at these inputs")
        return raw

    def _proof(self) -> _Ending | None:
        proof = outcome_of(self._problem(), self.task.origin, self.task.options, now()).explanation
        return None if proof is None else _Ending(statuses.INFEASIBLE, proof.summary)

    def _afresh(self) -> _Ending:
        """As `solve` would, from the neighbour's values if there is one."""
        task, neighbour = self.task, self.neighbour
        raw, inner = (
            self._problem(neighbour and neighbour.values),
            _OnArrays(
                replace(task.inner, leash=self.leash)
                if isinstance(task.inner, Executable)
                else task.inner
            ),
        )
        strategy = Strategy(fallback=False, initialize=True) if neighbour else Strategy()
        job = Job(raw, task.origin, task.options, lambda: inner, strategy, now())
        request = self.request.after(self.began)
        attempt = initialization.run_with_start(
            job, lambda share: task.hints.task_for(raw, task.origin, share), request
        )
        code, message, values = attempt.answer[:3]
        if code < codes.INFEASIBLE and values is not None:
            return _Ending(statuses.OPTIMAL, "", State(self.inputs, values))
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
