"""One solve of a problem as it was read, and what its attempts have learned so far."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from pyomo.common.errors import ApplicationError

from ipresolve.backends.interface import Backend, Request
from ipresolve.backends.ipopt import allowed_miss, objective_sign
from ipresolve.formats.origin import Origin
from ipresolve.presolve.options import RULES, Options
from ipresolve.problem.graph import Floats, Indices
from ipresolve.problem.problem import Problem
from ipresolve.runtime.clock import now
from ipresolve.solving.answer import Answer
from ipresolve.solving.initialization import Hints
from ipresolve.solving.outcome import Presolved, outcome_of
from ipresolve.solving.parametric.warm import Neighbour
from ipresolve.solving.past import WarmStart
from ipresolve.solving.values import Values

_LOOSEST = RULES["feasibility_tolerance"].most


class Strategy(NamedTuple):
    fallback: bool | None = None  # None for the original model alone, True for other methods too
    newton: bool = True
    avoid_poles: bool = True
    initialize: bool | None = None  # None for a cold start, and as the last resort


class NewStart(NamedTuple):
    values: Floats
    is_answer: bool = False  # they satisfy the equations, and leave the objective no choice


@dataclass
class Record:
    """The copies of a job share it."""

    began: float = field(default_factory=now)
    tried: list[str] = field(default_factory=list)  # the user's own attempts that have failed
    failures: dict[str, Answer] = field(default_factory=dict)
    crashes: list[ApplicationError] = field(default_factory=list)
    first: Presolved | None = None
    proof: Answer | None = None  # of infeasibility, but within the solver's loose tolerance
    reserve: Answer | None = None  # a solution that stays inaccurate, in case none is better
    root: Floats | None = None  # that Newton's method has found
    steps: int = 0  # of that method
    may_be_trapped: bool = False  # a warm start, on a side off which the objective curves down
    plain_seconds: float = 0.0  # that the solver took on the original model

    @property
    def has_stopped_the_original(self) -> bool:
        """For want of progress."""
        replies = (own.reply for own in self.failures.values() if own.is_original)
        return any(reply and reply.has_stalled for reply in replies)


@dataclass
class Job:
    raw: Problem
    origin: Origin
    options: Options
    request: Request
    find_inner: Callable[[], Backend]  # called only if presolve leaves something to solve
    strategy: Strategy = field(default_factory=Strategy)
    hints: Callable[[], Hints | None] = lambda: None
    record: Record = field(default_factory=Record)
    start: NewStart | None = None  # in place of the user's values, except on the original model
    neighbour: Neighbour | None = None
    past: WarmStart | None = None  # if the solver object has had this model before
    for_reduced: Callable[[Backend], Backend] | None = None  # what stands in for the solver there
    is_scaled_by_us: bool = False  # on the reduced problem
    is_as_written: bool = True  # the origin holds this very problem, with these numbers
    stands_in: bool = False  # for Ipopt, in a script that counts on its answers

    @cached_property
    def inner(self) -> Backend:
        return self.find_inner()

    @cached_property
    def started(self) -> Problem:
        if self.start is None:
            return self.raw
        problem, values = self.raw.copy(), self.start.values
        is_known = np.isfinite(values) & ~problem.variables["fixed"]
        problem.variables["start"][is_known] = values[is_known]
        return problem

    @cached_property
    def presolved(self) -> Presolved:
        began = now() if self.record.first else self.record.began
        return outcome_of(self.started, self.origin, self.options, began)

    @cached_property
    def whole(self) -> Presolved:
        """With all of the user's rows and variables."""
        whole = self.raw.copy()
        whole.rows["kept"] = True
        whole.variables["kept"] |= ~whole.variables["fixed"]
        tolerance = self.options.feasibility_tolerance
        options = Options(tighten=False, method=None, feasibility_tolerance=tolerance)
        return outcome_of(whole, self.origin, self.loosened(options) or options, now())

    @cached_property
    def values(self) -> Values:
        return Values(self.presolved, self.hints)

    @property
    def sign(self) -> float:
        """By which the solver is to minimise the objective."""
        return objective_sign(
            self.inner.options_in_force(self.request), any(self.origin.maximises[:1])
        )

    def run_as(self, request: Request, is_scaled_by_us: bool = False) -> "Job":
        """Unlike `replace`, it keeps what has been worked out."""
        twin = copy(self)
        twin.request, twin.is_scaled_by_us = request, is_scaled_by_us
        return twin

    def reluctance(self, variables: Indices) -> Floats:
        hints = self.hints()
        return hints.reluctance(variables) if hints else np.zeros(len(variables))

    def loosened(self, options: Options) -> Options | None:
        """A proof of infeasibility is none to a user who lets the solver miss by more."""
        try:
            allowed = min(allowed_miss(self.inner.options_in_force(self.request)), _LOOSEST)
        except ApplicationError:
            return None
        is_looser = allowed > options.feasibility_tolerance
        return replace(options, feasibility_tolerance=allowed) if is_looser else None


Method = Callable[[Job], Answer | None]
"""It gives None where it doesn't apply, or has nothing to report."""
