"""Solving a point from a neighbour's solution, on the problem that all points share."""

from copy import copy

import numpy as np
from pyomo.common.errors import ApplicationError

from ipresolve.formats.nl.solution import DOUBTFUL
from ipresolve.formats.nl.template import Start, Template
from ipresolve.problem.graph import Floats, Records
from ipresolve.runtime.leash import Leash
from ipresolve.solving.request import Request
from ipresolve.solving.solver_options import number_in, warm_started, with_advice, with_at_most
from ipresolve.solving.through_files import Executable, run_template
from ipresolve.studies.sweeps.family import Family
from ipresolve.studies.sweeps.square import Square
from ipresolve.studies.sweeps.task import State, Task

_ITERATIONS = 60  # after which another start is the better bet


class Warm:
    """It changes nothing of its own, so threads may share it."""

    def __init__(self, task: Task) -> None:
        self._task, self.family = task, (family := Family(task))
        self._square, self._template = Square.of(task, self.family), None
        # With as many equations as unknowns, even dependent ones, Ipopt ignores the objective.
        self._needs_rank = family.has_goal and len(family.equations) >= family.is_unknown.sum()
        can_be_checked = self._square is not None or not self._needs_rank
        if isinstance(task.inner, Executable) and family.is_unknown.any() and can_be_checked:
            task.inner.check_pairs(self.family.reduced)
            self._template = self.family.template()
        given = task.inner.options_in_force(task.request)
        asked = (number_in(given, name, 0.0) for name in ("tol", "constr_viol_tol"))
        self._tolerance = max(1e-7, task.options.feasibility_tolerance, *asked)
        self._advice = task.inner.tuning(self.family.reduced)

    @property
    def has_solver(self) -> bool:
        return self._template is not None

    def by_newton(self, declared: Records, start: State) -> tuple[State | None, int]:
        """And its steps."""
        limits, steps = self.family.limits(declared), 0
        if self._square is not None:
            point, steps = self._square.solve(start.values, limits)
        else:
            point = None if self.family.is_unknown.any() else start.values
        return self._checked(declared, point, None), steps

    def by_solver(
        self, declared: Records, start: State, request: Request, leash: Leash
    ) -> State | None:
        if self._template is None:
            return None
        template: Template = copy(self._template)
        limits = self.family.limits(declared)[:, self.family.varying]
        begin = start.reached or template.start_at(np.nan_to_num(start.values))
        change = _relative_change(start.inputs, declared["start"][self._task.inputs])
        advice = warm_started(self._task.inner.name, start.reached is not None, change)
        request = with_at_most(self._task.inner, request, _ITERATIONS)
        request = with_advice(self._task.inner, request, self._advice | advice)
        try:
            reply = run_template(self._task.inner.path, template, limits, begin, request, leash)
        except ApplicationError:
            return None
        return (
            self._checked(declared, reply.point, template.reached)
            if reply.code < DOUBTFUL
            else None
        )

    def _checked(
        self, declared: Records, point: Floats | None, reached: Start | None
    ) -> State | None:
        values = None if point is None else self.family.solution(declared, point, self._tolerance)
        if values is None or (
            self._needs_rank and not (self._square and self._square.is_isolated(values))
        ):
            return None
        return State(values[self._task.inputs], values, reached)


def _relative_change(old: Floats, new: Floats) -> float:
    moved = old != new
    return float((abs(new - old)[moved] / np.maximum(abs(old), abs(new))[moved]).max(initial=0))
