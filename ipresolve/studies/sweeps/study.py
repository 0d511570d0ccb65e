"""What a sweep is asked, and what it finds at one point."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from ipresolve.backends.interface import Backend, Request
from ipresolve.formats.detached import Detached
from ipresolve.nlp.symbolic import Symbolic
from ipresolve.presolve.options import Options
from ipresolve.problem.graph import Floats, Indices
from ipresolve.problem.status import Status
from ipresolve.solving.cautions import Concern
from ipresolve.solving.initialization import Hints
from ipresolve.solving.parametric.warm import SolvedPoint
from ipresolve.solving.plan import Strategy

ERROR = "error"  # the solver has crashed, or the model is faulty at these inputs
SEEMS_INFEASIBLE = Status.LOCALLY_INFEASIBLE.outcome  # as the reason of a quick try
_FAILED = "failed"
_WORD_BY_STATUS = {
    Status.OPTIMAL: "optimal",
    Status.DOUBTFUL: "optimal",
    Status.INFEASIBLE: "infeasible",
    Status.UNBOUNDED: "unbounded",
    Status.OUT_OF_TIME: "timeout",
}
STATUS_WORDS = {*_WORD_BY_STATUS.values(), _FAILED, ERROR}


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
    strategy: Strategy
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
    AT_A_LIMIT = auto()  # a quick try has found it locally infeasible
    BEYOND_A_LIMIT = auto()  # such a point lies between it and its neighbour


class PointTask(NamedTuple):
    """What a worker is asked to do at one point."""

    inputs: Floats
    neighbour: SolvedPoint | None
    stage: Stage = Stage.FULL
    so_far: PointResult | None = None  # of the quick tries
