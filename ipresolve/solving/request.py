"""What an inner solver is asked, and what it replies."""

import math
import time
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from ipresolve.formats.files import PathLike
from ipresolve.problem.graph import Floats


@dataclass(frozen=True, kw_only=True)
class Request:
    """The keywords that Pyomo's solvers share."""

    options: dict[str, Any] = field(default_factory=dict)
    tee: bool = False
    timelimit: float | None = None
    keepfiles: bool = False
    symbolic_solver_labels: bool = False
    logfile: PathLike | None = None
    scale_model: bool = False
    for_pyomo: dict[str, Any] = field(default_factory=dict)
    """Keywords that only a Pyomo solver object has a use for."""

    def after(self, began: float) -> "Request":
        """With the time that is left. `began` is the performance counter."""
        if self.timelimit is None:
            return self
        return replace(self, timelimit=max(1e-3, self.timelimit - (time.perf_counter() - began)))


class Reply(NamedTuple):
    code: int  # AMPL's solve_result_num
    message: str
    point: Floats | None = None  # by original variable; only the survivors that it saw count
    duals: Floats | None = None  # by reduced condition
    bounds: tuple[float, float] = (-math.inf, math.inf)  # on the objective
