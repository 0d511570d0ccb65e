"""The ways in which a model is put to the solver, until one works. The last is the user's own."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from pyomo.common.errors import ApplicationError

from ipresolve.explain.phrases import listing
from ipresolve.formats.nl.solution import (
    BROKEN,
    FAILURE,
    INFEASIBLE,
    OUT_OF_TIME,
    PROVEN_INFEASIBLE,
    REJECTED,
)
from ipresolve.formats.origin import Origin
from ipresolve.presolve.options import RULES, Method, Options
from ipresolve.presolve.postsolve.multipliers import Multipliers
from ipresolve.problem.graph import Floats
from ipresolve.problem.problem import Problem
from ipresolve.runtime.clock import now
from ipresolve.solving.answer import (
    Starts,
    answer_by_presolve,
    answer_to_original,
    answer_to_reduced,
)
from ipresolve.solving.installation import require_functions
from ipresolve.solving.outcome import Outcome, outcome_of
from ipresolve.solving.request import Inner, Request
from ipresolve.solving.solver_options import allowed_miss
from ipresolve.solving.verdict import Answer

_ORIGINAL = "the original model"
_OTHER_METHODS: tuple[Method, ...] = ("lm", "gr", "d2")
_BEFORE_THE_NET = 0.5  # of the time limit
_LOOSEST = RULES["feasibility_tolerance"].most


class Strategy(NamedTuple):
    fallback: bool | None = None  # None for the original model alone, True for other methods too
    newton: bool = True
    avoid_poles: bool = True
    initialize: bool | None = None  # None for the last resort alone


class NewStart(NamedTuple):
    values: Floats
    is_answer: bool  # they satisfy the equations, and leave the objective nothing to choose


class Attempt(NamedTuple):
    outcome: Outcome
    answer: Answer
    fallback: str | None = None  # the way that gave it, unless that is the first
    presolved: Outcome | None = None  # the first way's, if this is the original model's
    is_original: bool = False

    def noting(self, note: str) -> "Attempt":
        return self._replace(answer=self.answer.noting(note))

    def after_failures(self, ways: list[str]) -> "Attempt":
        return self.noting(f"The fallback to {self.fallback} worked, after {listing(ways)} failed.")

    def with_next_step(self, command: str) -> "Attempt":
        """If it has failed."""
        if self.answer.code < INFEASIBLE or self.answer.code == BROKEN:
            return self
        attempt, outcome = self, self.presolved or self.outcome
        # Explaining a strong proof can take minutes, which nobody has asked for.
        is_cheap = outcome.options.tighten != "strong" and self.answer.code != OUT_OF_TIME
        if is_cheap and (suspected := outcome.suspected) is not None:
            attempt = self.noting(
                f"Presolve suspects this, in exact arithmetic: {suspected.summary}"
            )
        return attempt.noting(f"To look into it, run: {command}")

    def multipliers(self) -> Multipliers | None:
        values, reply = self.answer.values, self.answer.reply
        if reply is None or values is None:
            return None
        return self.outcome.multipliers(values, reply.duals, reply.is_reversed)


@dataclass
class Job:
    """One solve of a problem as it was read."""

    raw: Problem
    origin: Origin
    options: Options
    find_inner: Callable[[], Inner]  # called only if presolve leaves something to solve
    strategy: Strategy
    began: float  # the clock, from before the reading
    start: NewStart | None = None  # in place of the user's values, except on the original model
    for_reduced: Callable[[Inner], Inner] = lambda inner: inner  # what stands in for it there
    is_as_written: bool = True  # the origin holds this very problem, with these numbers
    _first: Outcome | None = field(default=None, init=False)
    # Of infeasibility, but within the solver's loose tolerance.
    _proof: Attempt | None = field(default=None, init=False)

    def run(self, request: Request) -> Attempt:
        ways, began = self._ways(), now()
        failures: dict[str, Attempt] = {}
        crashes: list[ApplicationError] = []
        for count, (name, options) in enumerate(ways.items(), start=1):
            share = request.after(began, 1 if count == len(ways) else _BEFORE_THE_NET)
            try:
                attempt = self._presolved(options, share) if options else self._original(share)
            except ApplicationError as crash:
                crashes.append(crash)
                continue
            code, before = attempt.answer.code, list(ways)[: count - 1]
            attempt = attempt._replace(fallback=name if before else None)
            if code < INFEASIBLE and before:
                return attempt.after_failures(before)
            if code < INFEASIBLE or attempt.answer.is_hopeless:
                return attempt
            failures[name] = attempt
        if self._proof is not None:
            return self._proof
        require_functions(self.raw)
        if not failures and self._first and getattr(crashes[-1], "has_replied", False):
            return Attempt(self._first, Answer(BROKEN, str(crashes[-1])))
        if not failures:
            raise crashes[0]
        return _most_telling(failures, list(ways)[1:])

    def once_more(self, start: NewStart, way: str, request: Request) -> Attempt | None:
        """After `run` has failed. None if this fails too."""
        try:
            attempt = replace(self, start=start, began=now())._presolved(self.options, request)
        except ApplicationError:
            return None
        if attempt.answer.code >= INFEASIBLE:
            return None
        return attempt._replace(fallback=way).after_failures(list(self._ways()))

    def _ways(self) -> dict[str, Options | None]:
        """By name: the options of presolve, or None for the original model."""
        fallback = self.strategy.fallback
        methods = [self.options.method, *(_OTHER_METHODS if fallback else ())]
        ways = {f"method={method}": replace(self.options, method=method) for method in methods}
        return {**ways, _ORIGINAL: None} if fallback or fallback is None else {**ways}

    def _presolved(self, options: Options, request: Request) -> Attempt:
        began = self.began if options == self.options else now()
        raw = self.raw if self.start is None else _started_at(self.raw, self.start.values)
        outcome = outcome_of(raw, self.origin, options, began)
        if outcome.explanation and (loose := self._looser_options(outcome.options, request)):
            self._proof = Attempt(outcome, Answer(PROVEN_INFEASIBLE, str(outcome.explanation)))
            outcome = outcome_of(raw, self.origin, loose, began)
        self._first = self._first or outcome
        if request.tee:
            request.echo(f"{outcome}\n\n")
        if answer := answer_by_presolve(self.raw, outcome):
            return Attempt(outcome, answer)
        is_answer = self.start is not None and self.start.is_answer
        starts = Starts(self.strategy.newton, self.strategy.avoid_poles, is_answer)
        inner = self.for_reduced(self.inner)
        return Attempt(outcome, answer_to_reduced(inner, outcome, request, starts))

    def _original(self, request: Request) -> Attempt:
        whole = self.raw.copy()
        whole.rows["kept"] = True
        whole.variables["kept"] |= ~whole.variables["fixed"]
        tolerance = self.options.feasibility_tolerance
        options = Options(tighten=False, method=None, feasibility_tolerance=tolerance)
        options = self._looser_options(options, request) or options
        outcome = outcome_of(whole, self.origin, options, now())
        request.echo(f"\nipresolve: falling back to {_ORIGINAL}\n\n")
        answer = answer_by_presolve(whole, outcome)
        answer = answer or answer_to_original(self.inner, outcome, request, self.is_as_written)
        presolved = None if outcome.explanation else self._first
        return Attempt(outcome, answer, presolved=presolved, is_original=True)

    def _looser_options(self, options: Options, request: Request) -> Options | None:
        """A proof of infeasibility is none to a user who lets the solver miss by more."""
        try:
            given = self.inner.options_in_force(request)
        except ApplicationError:
            return None
        allowed = min(allowed_miss(given), _LOOSEST)
        is_looser = allowed > options.feasibility_tolerance
        return replace(options, feasibility_tolerance=allowed) if is_looser else None

    @cached_property
    def inner(self) -> Inner:
        return self.find_inner()


def _started_at(raw: Problem, values: Floats) -> Problem:
    problem, is_known = raw.copy(), np.isfinite(values) & ~raw.variables["fixed"]
    problem.variables["start"][is_known] = values[is_known]
    return problem


def _most_telling(failures: dict[str, Attempt], fallbacks: list[str]) -> Attempt:
    """Scripts carry on from a failed solve, so they get the point that a plain one would leave."""
    in_order = sorted(failures, key=lambda name: name != _ORIGINAL)
    best = min(map(failures.__getitem__, in_order), key=lambda own: own.answer.code >= FAILURE)
    if not fallbacks:
        return best
    note, net = f"The fallbacks failed too: {listing(fallbacks)}.", failures.get(_ORIGINAL, best)
    # The user must learn why we refuse what a plain solve would call optimal.
    if net.answer.code == REJECTED and net is not best:
        note += f"\n{net.answer.message}"
    return best.noting(note)
