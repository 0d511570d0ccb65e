"""What a sweep is asked, and how a worker solves one of its points."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from pyomo.common.errors import ApplicationError

from ipresolve.backends.ampl import AmplBackend
from ipresolve.backends.interface import Backend, Request
from ipresolve.backends.process import BrokenInstallation, require_functions
from ipresolve.formats.detached import Detached
from ipresolve.nlp.symbolic import SIDES, Symbolic
from ipresolve.nlp.values import evaluate
from ipresolve.presolve.options import Options
from ipresolve.problem.graph import Floats, Indices, as_indices, nodes_under, prune
from ipresolve.problem.problem import Contradiction, Problem
from ipresolve.problem.status import Status
from ipresolve.runtime.budget import now, time_left, within
from ipresolve.runtime.errors import ModelError
from ipresolve.runtime.workers import CancelToken
from ipresolve.solving import plan
from ipresolve.solving.answer import Answer
from ipresolve.solving.cautions import Concern
from ipresolve.solving.driver import Driver
from ipresolve.solving.initialization import Hints
from ipresolve.solving.job import Job
from ipresolve.solving.parametric.family import Family
from ipresolve.solving.parametric.neighbour import has_met_a_limit
from ipresolve.solving.parametric.warm import FamilySolver, Neighbour, SolvedPoint
from ipresolve.solving.presolved import checked

ERROR_STATUS = "error"  # the solver has crashed, or the model is faulty at these inputs
MET_A_LIMIT = "at a limit"  # the reason of a quick try that a bound or an inequality has stopped
_FAILED = "failed"
_WORD_BY_STATUS = {
    Status.OPTIMAL: "optimal",
    Status.DOUBTFUL: "optimal",
    Status.INFEASIBLE: "infeasible",
    Status.UNBOUNDED: "unbounded",
    Status.OUT_OF_TIME: "timeout",
}
STATUS_WORDS = {*_WORD_BY_STATUS.values(), _FAILED, ERROR_STATUS}


def word_for(status: Status) -> str:
    """Return the word for a status that a point and a checkpoint use."""
    return _WORD_BY_STATUS.get(status, _FAILED)


@dataclass
class Study:
    """A sweep's problem and settings. With an executable solver it can go to another machine."""

    symbolic: Symbolic
    origin: Detached
    hints: Hints
    inputs: Indices  # variables
    points: Floats  # a row of their values for each
    backend: Backend
    request: Request  # its time limit is for each point
    options: Options
    strategy: plan.Strategy
    is_warm: bool


class PointResult(NamedTuple):
    """What was found at one point. After a quick try that has failed, it has no status."""

    status: str
    reason: str  # one line, or none if it is optimal
    outputs: list[float]
    iterations: int
    seconds: float
    concerns: Sequence[Concern] = ()


class Stage(Enum):
    """How a point is to be tried."""

    QUICK = auto()  # once from a neighbour, after which it may be put off
    FULL = auto()  # by every method
    AT_A_LIMIT = auto()  # a bound or an inequality has stopped a quick try
    BEYOND_A_LIMIT = auto()  # such a point lies between it and its neighbour


class PointTask(NamedTuple):
    """What a worker is asked to do at one point."""

    inputs: Floats
    neighbour: SolvedPoint | None
    stage: Stage = Stage.FULL
    so_far: PointResult | None = None  # of the quick tries


_QUICK_TIME_SHARE = 0.25  # of a point's time limit, for all its quick tries
_LOG_LINES_IN_REASON = 6  # of a solver that has crashed
_POINT_SHRINK_TRIALS = 10  # for shrinking a conflict
_PLANNERS = {
    Stage.FULL: plan.plan_for_a_hard_point,
    Stage.AT_A_LIMIT: plan.plan_at_a_limit,
    Stage.BEYOND_A_LIMIT: plan.plan_beyond_a_limit,
}


class PointSolver:
    def __init__(self, study: Study) -> None:
        raw, outputs = study.symbolic.raw, study.symbolic.outputs
        self._graph, nodes = prune(raw.graph, outputs, len(raw.variables))
        self._outputs, self.warm = nodes[outputs], None
        is_in_model = nodes_under(raw.graph, as_indices(raw.rows["node"], raw.objectives))
        self._is_used = is_in_model[: len(raw.variables)] | raw.variables["kept"]
        self._is_used[study.inputs] = True
        checked(raw, study.origin)
        # After a contradiction, each point finds its own reason.
        with contextlib.suppress(Contradiction), within(study.request.timelimit):
            if study.is_warm:
                symbolic, options = study.symbolic, study.options
                family = Family(symbolic, study.origin, options, study.inputs, study.points)
                self.warm = FamilySolver(family, study.backend, study.request)
        trials = min(_POINT_SHRINK_TRIALS, study.options.max_shrink_trials)
        self.study = replace(study, options=replace(study.options, max_shrink_trials=trials))

    def __call__(
        self, task: PointTask, cancel_token: CancelToken
    ) -> tuple[PointResult, SolvedPoint | None] | BrokenInstallation:
        so_far, limit = task.so_far, self.study.request.timelimit
        began = now() - (so_far.seconds if so_far else 0.0)
        driver, state = None, None
        concerns: Sequence[Concern] = ()
        try:
            with within(limit and limit - (now() - began)), np.errstate(all="ignore"):
                answer = self._solve(driver := Driver(self.job_at(task, cancel_token)), task)
            status, reason = "", so_far.reason if so_far else ""
            last, near = driver.last_answer, task.neighbour
            if answer is None and last and near and has_met_a_limit(last, near.values):
                reason = MET_A_LIMIT
            if answer is not None:
                status, reason, concerns = word_for(answer.status), _reason(answer), answer.concerns
                state = SolvedPoint.of(task.inputs, answer) if answer.status.is_solved else None
        except BrokenInstallation as broken:
            return broken
        except (ApplicationError, ModelError, ArithmeticError, ValueError, MemoryError) as error:
            status, reason = ERROR_STATUS, str(error)
        iterations = so_far.iterations if so_far else 0
        if driver is not None:
            iterations += sum(attempt.iterations for attempt in driver.journal.attempts)
        outputs, reason = self._outputs_at(state).tolist(), _in_one_line(reason)
        return PointResult(status, reason, outputs, iterations, now() - began, concerns), state

    def job_at(self, task: PointTask, cancel_token: CancelToken) -> Job:
        study, backend = self.study, self.study.backend
        if isinstance(backend, AmplBackend):
            backend = replace(backend, cancel_token=cancel_token)
        # If the model's values are a solution at its own inputs, they are the first neighbour.
        values = study.symbolic.raw.variables["start"]
        state = task.neighbour or SolvedPoint(values[study.inputs], values, is_checked=False)
        return Job(
            self._problem_at(task.inputs),
            study.origin,
            study.options,
            replace(study.request, logs=[]),
            lambda: backend,
            study.strategy,
            lambda: study.hints,
            neighbour=Neighbour(state, task.inputs, self._warm_for(task), cancel_token),
            is_as_written=False,
        )

    def _solve(self, driver: Driver, task: PointTask) -> Answer | None:
        require_functions(driver.job.raw)
        if task.stage is Stage.QUICK:
            return self._try_quickly(driver, task)
        if task.neighbour is None:
            answer = driver.execute((plan.PREDICTED,)) or driver.solve(plan.plan_for_a_solve)
        else:
            answer = driver.solve(_PLANNERS[task.stage])
        if answer.status is Status.BROKEN:
            raise BrokenInstallation(answer.message)
        return answer

    def _try_quickly(self, driver: Driver, task: PointTask) -> Answer | None:
        warm, so_far = self._warm_for(task), task.so_far
        is_first = so_far is None or not (warm and warm.has_solver)
        is_at_a_limit = bool(so_far and so_far.reason == MET_A_LIMIT)
        attempts = plan.plan_from_a_neighbour(is_first, is_at_a_limit)
        spent = so_far.seconds if so_far else 0.0
        with within(_QUICK_TIME_SHARE * (self.study.request.timelimit or np.inf) - spent):
            return None if time_left().exhausted else driver.execute(attempts)

    def _warm_for(self, task: PointTask) -> FamilySolver | None:
        """Return the family's solver, unless a zero input may remove a domain that it keeps."""
        may_switch_off = self.warm and len(self.warm.family.presolved.original.domains)
        return None if may_switch_off and (task.inputs == 0).any() else self.warm

    def _problem_at(self, inputs: Floats) -> Problem:
        point = self.study.symbolic.raw.variables["start"].copy()
        point[self.study.inputs] = inputs
        raw = self.study.symbolic.at(point).raw
        if any(np.isnan(np.append(raw.rows[side], raw.variables[side])).any() for side in SIDES):
            raise ModelError("a bound or a side is undefined at these inputs")
        return raw

    def _outputs_at(self, state: SolvedPoint | None) -> Floats:
        if state is None:
            return np.full(len(self._outputs), np.nan)
        raw = self.study.symbolic.raw  # A solve leaves alone what nothing uses.
        point = np.where(self._is_used, state.values, raw.variables["start"])
        return evaluate(self._graph, raw.opaques, point)[self._outputs]


def _reason(answer: Answer) -> str:
    if answer.status.is_solved:
        return ""
    return proof.summary if (proof := answer.presolved.explanation) else answer.message


def _in_one_line(reason: str) -> str:
    """Return the first line, with the end of the log that it may announce."""
    first, *rest = list(filter(None, map(str.strip, reason.splitlines()))) or [""]
    return " ".join([first, *rest[-_LOG_LINES_IN_REASON:]]) if first.endswith(":") else first


def job_at(study: Study, inputs: Floats) -> Job:
    """Return the job of one point, from the model's values."""
    return PointSolver(replace(study, is_warm=False)).job_at(PointTask(inputs, None), CancelToken())
