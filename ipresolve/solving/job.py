"""A problem as it was read, with all that the user has said about how to solve it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from pyomo.common.errors import ApplicationError

from ipresolve.backends.interface import Backend, Request
from ipresolve.backends.ipopt import SolverSettings
from ipresolve.formats.origin import Origin
from ipresolve.presolve.options import RULES, Options
from ipresolve.presolve.postsolve.multipliers import Multipliers
from ipresolve.problem.graph import Floats, Indices
from ipresolve.problem.problem import Problem
from ipresolve.problem.reduced import unreduced
from ipresolve.solving.attempts import Journal
from ipresolve.solving.cautions import Review
from ipresolve.solving.initialization import ColdStart, Hints, InnerSolver
from ipresolve.solving.judge.verdict import Judge, Verdict
from ipresolve.solving.parametric.warm import Neighbour
from ipresolve.solving.plan import Strategy
from ipresolve.solving.presolved import Presolved, presolve_problem

_LOOSEST_TOLERANCE = RULES["feasibility_tolerance"].most


@dataclass
class WarmStart:
    """What a solve leaves for the next of the same rows and variables. It holds no conclusion."""

    judge: Judge | None = None  # for the layout of its derivatives and of its KKT matrix
    multipliers: Multipliers | None = None
    settings: SolverSettings | None = None  # that the solver has accepted


@dataclass
class Job:
    """One problem to solve. Its presolves are made on demand, and kept."""

    raw: Problem
    origin: Origin
    options: Options
    request: Request
    find_backend: Callable[[], Backend]  # called only if presolve leaves something to solve
    strategy: Strategy = field(default_factory=Strategy)
    hints: Callable[[], Hints | None] = lambda: None
    warm_start: WarmStart | None = None  # if the solver object has had this model before
    neighbour: Neighbour | None = None  # if it is a point of a sweep
    is_as_written: bool = True  # the origin holds this very problem, with these numbers
    reading_seconds: float = 0.0

    @cached_property
    def backend(self) -> Backend:
        return self.find_backend()

    @cached_property
    def settings(self) -> SolverSettings:
        return self.backend.settings(self.request)

    @property
    def sign(self) -> float:
        """The factor of the objective that the solver minimises."""
        return self.settings.objective_sign(any(self.origin.maximises[:1]))

    @property
    def has_integers(self) -> bool:
        return bool((self.raw.variables["integer"] & ~self.raw.variables["fixed"]).any())

    @cached_property
    def strictly_presolved(self) -> Presolved:
        return presolve_problem(self.raw, self.origin, self.options, self.reading_seconds)

    @cached_property
    def presolved(self) -> Presolved:
        """A proof of infeasibility counts here only if it holds for the solver's tolerance too."""
        strict = self.strictly_presolved
        if strict.explanation is None or (loose := self._loosened(self.options)) == self.options:
            return strict
        return presolve_problem(self.raw, self.origin, loose, self.reading_seconds)

    @cached_property
    def whole(self) -> Presolved:
        """The problem with all of the user's rows and variables."""
        if self.is_as_written and self.backend.runs_ipopt and self.presolved.status == "reduced":
            whole = replace(self.presolved, found=unreduced(self.presolved.original))
            whole.judge = self.presolved.judge
            return whole
        raw = self.raw.copy()
        raw.rows["kept"] = True
        raw.variables["kept"] |= ~raw.variables["fixed"]
        tolerance = self.options.feasibility_tolerance
        options = Options(tighten=False, method=None, feasibility_tolerance=tolerance)
        return presolve_problem(raw, self.origin, self._loosened(options))

    def started_at(self, values: Floats) -> "Job":
        """Return the job with these values, where they are known, in place of the user's."""
        raw = self.raw.copy()
        is_known = np.isfinite(values) & ~raw.variables["fixed"]
        raw.variables["start"][is_known] = values[is_known]
        return replace(self, raw=raw, is_as_written=False)

    def cold_start(self, journal: Journal | None = None) -> ColdStart:
        """Return the task of initialising it. With a journal for its runs, the solver may help."""
        # The user's method of aggregation is meant for the solver.
        options = Options(feasibility_tolerance=self.options.feasibility_tolerance)
        solver = None if journal is None else InnerSolver(self.find_backend, self.request, journal)
        return ColdStart(self.raw, self.origin, self.hints(), solver, options)

    def review(self, verdict: Verdict) -> Review:
        return Review(self.raw, self.origin, verdict, self._reluctance)

    def _reluctance(self, variables: Indices) -> Floats:
        hints = self.hints()
        return hints.reluctance(variables) if hints else np.zeros(len(variables))

    def _loosened(self, options: Options) -> Options:
        try:
            permitted = min(self.settings.permitted_violation, _LOOSEST_TOLERANCE)
        except ApplicationError:  # A missing solver is reported only if it is needed.
            return options
        return replace(options, feasibility_tolerance=max(permitted, options.feasibility_tolerance))


class StartingPoint(NamedTuple):
    """Where an attempt begins."""

    job: Job  # presolve's choices depend on its values
    values: Floats | None = None  # in place of those, without another presolve
    is_root: bool = False  # it meets the equations, and leaves the objective no choice
    is_ours: bool = False  # it has come from an initialisation
    note: str = ""  # for the message of an answer from here

    @property
    def point(self) -> Floats:
        return self.job.raw.variables["start"] if self.values is None else self.values
