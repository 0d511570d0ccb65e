"""The interface of every backend: what an inner solver is asked, and what it replies."""

import contextlib
import math
import sys
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any, NamedTuple

from ipresolve.backends.ipopt import (
    USUAL_TOLERANCE,
    Advice,
    SolverSettings,
    options_for,
    warm_start_options,
)
from ipresolve.backends.option_routes import Settings, family_of
from ipresolve.formats.nl.template import NlStart
from ipresolve.problem.graph import Floats
from ipresolve.problem.reduced import Reduced
from ipresolve.problem.status import Status
from ipresolve.runtime.files import PathLike


@dataclass(frozen=True, kw_only=True)
class Request:
    """The keywords that Pyomo's solvers share."""

    options: Settings = field(default_factory=dict)
    tee: bool | list[IO[str]] = False
    timelimit: float | None = None
    """The user's limit. What is left of it is `runtime.budget.time_left`."""
    keepfiles: bool = False
    working_dir: PathLike | None = None
    symbolic_solver_labels: bool = False
    logfile: PathLike | None = None
    scale_model: bool = False
    for_pyomo: dict[str, Any] = field(default_factory=dict)
    """Keywords that only Pyomo's own solvers and writer have a use for."""
    logs: list[str] = field(default_factory=list)
    """The log of every run so far. The copies of a request share the list."""
    wants_logs: bool = False
    stall_iterations: int | None = None
    """Iterations without progress, after which a run is stopped."""
    shares_cores: bool = False
    """Whether other solvers run beside it."""

    @property
    def is_watched(self) -> bool:
        """Whether anyone would miss the solver's log or its files."""
        return any((self.tee, self.logfile, self.keepfiles, self.working_dir, self.wants_logs))

    def log(self, text: str, is_echoed: bool = True) -> None:
        self.logs.append(text)
        if self.logfile:
            Path(self.logfile).write_text("".join(self.logs), encoding="utf-8")
        if is_echoed:
            self.echo(text)

    def echo(self, text: str) -> None:
        if not self.tee:
            return
        for stream in self.tee if isinstance(self.tee, list) else [sys.stdout]:
            with contextlib.suppress(OSError, ValueError):  # The solve matters more than its log.
                stream.write(text)
                stream.flush()


class Reply(NamedTuple):
    status: Status
    message: str
    point: Floats | None = None  # by original variable; only the survivors that it saw count
    duals: Floats | None = None  # by reduced condition
    bounds: tuple[float, float] = (-math.inf, math.inf)  # on the objective
    is_reversed: bool = False  # an option has turned the objective's sense around
    seconds: float = 0.0  # that an executable ran
    iterations: int = 0  # if the solver tells
    number: int | None = None  # its own solve_result_num
    reached: NlStart | None = None  # in its own terms, for a warm start
    has_stalled: bool = False  # so that we stopped it


class Backend(ABC):
    """An inner solver. A run raises ApplicationError, as in Pyomo, if it leaves no answer."""

    takes_our_scaling = True

    @property
    @abstractmethod
    def name(self) -> str: ...

    @abstractmethod
    def options_in_force(self, request: Request) -> Settings:
        """Return the solver's options, wherever the user has set them."""

    @abstractmethod
    def solve(
        self, reduced: Reduced, request: Request, factors: list[Floats] | None = None
    ) -> Reply:
        """Run the solver, with these factors for the variables, the rows and the objective."""

    def solve_original(self, whole: Reduced, request: Request) -> Reply:
        """Run the solver as the user would without us. `whole` has all their rows and variables."""
        return self.solve(whole, request)

    @property
    def undivided(self) -> "Backend":
        """The solver itself, if this backend hands it the problem in parts."""
        return self

    @property
    def speaks_ipopt(self) -> bool:
        """Whether it takes Ipopt's options, and so is a local interior-point solver."""
        return family_of(self.name) is not None

    @property
    def runs_ipopt(self) -> bool:
        """Whether we ourselves hand the whole problem to Ipopt or pounce, in a file."""
        return False

    def settings(self, request: Request) -> SolverSettings:
        return SolverSettings(self.name, self.options_in_force(request))

    def tuned(self, request: Request, reduced: Reduced) -> Request:
        """Add the options that are known to suit this solver and this problem."""
        return request

    def advised(self, request: Request, *purposes: Advice) -> Request:
        """Add the options for these purposes. The user's win, and then an earlier purpose's."""
        if family := family_of(self.name):
            for advice in purposes:
                request = self._with_defaults(request, options_for(family, advice))
        return request

    def warm_started(self, request: Request, has_multipliers: bool, change: float = 0.0) -> Request:
        """Add the options to start at the solution for data that differ by this share."""
        if family := family_of(self.name):
            return self._with_defaults(request, warm_start_options(family, has_multipliers, change))
        return request

    def limited(self, request: Request, iterations: int) -> Request:
        """Allow at most so many iterations, or the user's limit if that is lower."""
        if not self.speaks_ipopt:
            return request
        limit = int(min(iterations, self.settings(request).max_iterations))
        return replace(request, options=request.options | {"max_iter": limit})

    def as_precise_as(self, request: Request, tolerance: float) -> Request:
        """Ask for this tolerance, or for the usual one or the user's if that is finer."""
        if not self.speaks_ipopt:
            return request
        finest = min(tolerance, USUAL_TOLERANCE, self.settings(request).tolerance(math.inf))
        return replace(request, options=request.options | {"tol": finest})

    def _with_defaults(self, request: Request, defaults: Settings) -> Request:
        given = self.options_in_force(request)
        added = {name: value for name, value in defaults.items() if name not in given}
        return replace(request, options=added | request.options)
