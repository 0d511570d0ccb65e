"""What an inner solver is asked, and what it replies."""

import contextlib
import math
import sys
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, NamedTuple, Protocol

from ipresolve.formats.nl.template import NlStart
from ipresolve.problem.graph import Floats
from ipresolve.problem.reduced import Reduced
from ipresolve.problem.status import Status
from ipresolve.runtime.files import PathLike

Settings = dict[str, object]
"""A solver's options."""


@dataclass(frozen=True, kw_only=True)
class Request:
    """The keywords that Pyomo's solvers share."""

    options: Settings = field(default_factory=dict)
    tee: bool | list[IO[str]] = False
    timelimit: float | None = None
    """As the user gave it. What is left of it is `runtime.budget.time_left`."""
    keepfiles: bool = False
    working_dir: PathLike | None = None
    symbolic_solver_labels: bool = False
    logfile: PathLike | None = None
    scale_model: bool = False
    for_pyomo: dict[str, Any] = field(default_factory=dict)
    """Keywords that only Pyomo's own solvers and writer have a use for."""
    logs: list[str] = field(default_factory=list)
    """Of every run so far. The copies of a request share it."""
    wants_logs: bool = False
    patience: int | None = None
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
        for stream in self.tee if isinstance(self.tee, list) else [sys.stdout] * bool(self.tee):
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
    number: int | None = None  # its own solve_result_num
    reached: NlStart | None = None  # in its own terms, for a warm start
    has_stalled: bool = False  # so that we stopped it


class Backend(Protocol):
    """Its methods raise ApplicationError, as Pyomo's solvers do, if it leaves no answer."""

    @property
    def name(self) -> str: ...

    def options_in_force(self, request: Request) -> Settings:
        """Wherever the user has set them."""

    def tuning(self, reduced: Reduced) -> Settings:
        """Options that are known to suit this solver and this problem."""

    def solve(self, reduced: Reduced, request: Request) -> Reply: ...

    def solve_original(self, whole: Reduced, request: Request) -> Reply:
        """As the user would without us. `whole` has all their rows and variables."""
