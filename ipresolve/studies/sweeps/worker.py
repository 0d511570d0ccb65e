"""What a worker holds of a sweep, and how it solves one point."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pyomo.common.errors import ApplicationError

from ipresolve.backends.ampl import AmplBackend
from ipresolve.backends.installation import BrokenInstallation, require_functions
from ipresolve.nlp.symbolic import SIDES
from ipresolve.nlp.values import evaluate
from ipresolve.problem.graph import Floats, as_indices, nodes_under, prune
from ipresolve.problem.problem import Contradiction, Problem
from ipresolve.problem.status import Status
from ipresolve.runtime.budget import time_left, within
from ipresolve.runtime.clock import now
from ipresolve.runtime.errors import ModelError
from ipresolve.runtime.workers import CancelToken
from ipresolve.solving.answer import Answer
from ipresolve.solving.attempts import FOR_A_HARD_POINT, NEWTON, from_a_neighbour
from ipresolve.solving.cautions import Concern
from ipresolve.solving.driver import first_answer, solve_job
from ipresolve.solving.job import Job
from ipresolve.solving.methods.other_state import reviewed
from ipresolve.solving.outcome import checked
from ipresolve.solving.parametric.family import Family
from ipresolve.solving.parametric.warm import Neighbour, State, Warm
from ipresolve.studies.sweeps.study import ERROR, PointTask, Row, Study, word_for

# Of a point's time, for all its quick tries. And of the rest, for those before a whole solve.
_QUICK, _HARD = 0.25, 0.6
_LOG_LINES = 6  # of a solver that has crashed
_TRIALS = 10  # for shrinking a conflict
_ITERATIONS = re.compile(r"Number of Iterations\.*: *(\d+)")


class PointSolver:
    def __init__(self, study: Study) -> None:
        raw, outputs = study.symbolic.raw, study.symbolic.outputs
        self._graph, nodes = prune(raw.graph, outputs, len(raw.variables))
        self._outputs, self.warm = nodes[outputs], None
        is_held = nodes_under(raw.graph, as_indices(raw.rows["node"], raw.objectives))
        self._is_used = is_held[: len(raw.variables)] | raw.variables["kept"]
        self._is_used[study.inputs] = True
        checked(raw, study.origin)
        # After a contradiction, each point finds its own reason.
        with contextlib.suppress(Contradiction), within(study.request.timelimit):
            if study.is_warm:
                family = Family(
                    study.symbolic, study.origin, study.options, study.inputs, study.points
                )
                self.warm = Warm(family, study.inner, study.request)
        trials = min(_TRIALS, study.options.max_shrink_trials)
        self.study = replace(study, options=replace(study.options, max_shrink_trials=trials))

    def __call__(
        self, order: PointTask, cancel_token: CancelToken
    ) -> tuple[Row, State | None] | BrokenInstallation:
        """After a quick try that has failed, the row has no status."""
        so_far, limit, job, state = order.so_far, self.study.request.timelimit, None, None
        began, iterations = (
            now() - (so_far.seconds if so_far else 0.0),
            so_far.iterations if so_far else 0,
        )
        concerns: Sequence[Concern] = ()
        try:
            with within(limit and limit - (now() - began)), np.errstate(all="ignore"):
                answer = self._solve(job := self.job_at(order, cancel_token), order)
                concerns = reviewed(job, answer).concerns if answer else ()
            status, reason = (word_for(answer.status), _reason(answer)) if answer else ("", "")
            state = State.of(order.inputs, answer) if answer and answer.status.is_solved else None
        except BrokenInstallation as broken:
            return broken
        except (ApplicationError, ModelError, ArithmeticError, ValueError, MemoryError) as error:
            status, reason = ERROR, str(error)
        if job is not None:
            iterations += job.record.steps + sum(
                map(int, _ITERATIONS.findall("".join(job.request.logs)))
            )
        outputs = self._outputs_at(state).tolist()
        return Row(
            status, _in_one_line(reason), outputs, iterations, now() - began, concerns
        ), state

    def job_at(self, order: PointTask, cancel_token: CancelToken) -> Job:
        study, inner = self.study, self.study.inner
        inner = (
            replace(inner, cancel_token=cancel_token) if isinstance(inner, AmplBackend) else inner
        )
        warm = self._warm_for(order)
        return Job(
            self._problem_at(order.inputs),
            study.origin,
            study.options,
            replace(study.request, logs=[]),
            lambda: inner,
            study.strategy,
            lambda: study.hints,
            neighbour=order.neighbour
            and Neighbour(order.neighbour, order.inputs, warm, cancel_token),
            is_as_written=False,
        )

    def _solve(self, job: Job, order: PointTask) -> Answer | None:
        require_functions(job.raw)
        if order.is_quick and (near := job.neighbour):
            is_first = order.so_far is None or not (near.warm and near.warm.has_solver)
            spent = order.so_far.seconds if order.so_far else 0.0
            with within(_QUICK * (self.study.request.timelimit or np.inf) - spent):
                is_late = time_left().exhausted
                return None if is_late else first_answer(job, from_a_neighbour(is_first))
        if job.neighbour is None:
            answer = self._from_the_models_solution(job, order) or solve_job(job)
        else:
            with within(_HARD * time_left().seconds):
                found = first_answer(job, FOR_A_HARD_POINT)
            answer = found or solve_job(job)
        if answer.status is Status.BROKEN:
            raise BrokenInstallation(answer.message)
        return answer

    def _from_the_models_solution(self, job: Job, order: PointTask) -> Answer | None:
        """If its values are one, at its own inputs, they serve as the first neighbour."""
        values = self.study.symbolic.raw.variables["start"]
        own = State(values[self.study.inputs], values, is_checked=False)
        near = Neighbour(own, order.inputs, self._warm_for(order), CancelToken())
        return first_answer(replace(job, neighbour=near), [NEWTON])

    def _warm_for(self, order: PointTask) -> Warm | None:
        """A zero can take a term out of the model, and its domain too, which the family keeps."""
        may_switch_off = self.warm and len(self.warm.family.outcome.original.domains)
        return None if may_switch_off and (order.inputs == 0).any() else self.warm

    def _problem_at(self, inputs: Floats) -> Problem:
        point = self.study.symbolic.raw.variables["start"].copy()
        point[self.study.inputs] = inputs
        raw = self.study.symbolic.at(point).raw
        if any(np.isnan(own[side]).any() for own in (raw.rows, raw.variables) for side in SIDES):
            raise ModelError("a bound or a side is undefined at these inputs")
        return raw

    def _outputs_at(self, state: State | None) -> Floats:
        if state is None:
            return np.full(len(self._outputs), np.nan)
        raw = self.study.symbolic.raw  # A solve leaves alone what nothing uses.
        point = np.where(self._is_used, state.values, raw.variables["start"])
        return evaluate(self._graph, raw.opaques, point)[self._outputs]


def _reason(answer: Answer) -> str:
    if answer.status.is_solved:
        return ""
    return proof.summary if (proof := answer.outcome.explanation) else answer.message


def _in_one_line(reason: str) -> str:
    """The first, with the end of the log that it may announce."""
    first, *rest = list(filter(None, map(str.strip, reason.splitlines()))) or [""]
    return " ".join([first, *rest[-_LOG_LINES:]]) if first.endswith(":") else first


def job_at(study: Study, inputs: Floats) -> Job:
    """For one point, from the model's values."""
    return PointSolver(replace(study, is_warm=False)).job_at(PointTask(inputs, None), CancelToken())
