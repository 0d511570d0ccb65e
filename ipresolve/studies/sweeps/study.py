"""What a sweep is asked, and what it finds at one point."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ipresolve.backends.interface import Backend, Request
from ipresolve.formats.detached import Detached
from ipresolve.nlp.symbolic import Symbolic
from ipresolve.presolve.options import Options
from ipresolve.problem.graph import Floats, Indices
from ipresolve.problem.status import Status
from ipresolve.solving.cautions import Concern
from ipresolve.solving.initialization import Hints
from ipresolve.solving.job import Strategy
from ipresolve.solving.parametric.warm import State

ERROR = "error"  # the solver has crashed, or the model is faulty at these inputs
_FAILED = "failed"
_WORDS = {
    Status.OPTIMAL: "optimal",
    Status.DOUBTFUL: "optimal",
    Status.INFEASIBLE: "infeasible",
    Status.UNBOUNDED: "unbounded",
    Status.OUT_OF_TIME: "timeout",
}
WORDS = {*_WORDS.values(), _FAILED, ERROR}


def word_for(status: Status) -> str:
    """As a point's status and a checkpoint have it."""
    return _WORDS.get(status, _FAILED)


@dataclass
class Study:
    """With an executable for a solver, it can be sent to another machine."""

    symbolic: Symbolic
    origin: Detached
    hints: Hints
    inputs: Indices  # variables
    points: Floats  # a row of their values for each
    inner: Backend
    request: Request  # its time limit is for each point
    options: Options
    strategy: Strategy
    is_warm: bool


class Row(NamedTuple):
    status: str
    reason: str  # one line, or none if it is optimal
    outputs: list[float]
    iterations: int
    seconds: float
    concerns: Sequence[Concern] = ()


class PointTask(NamedTuple):
    """What a worker is asked to do at one point."""

    inputs: Floats
    neighbour: State | None
    is_quick: bool = False  # one try from the neighbour, after which the point may be put off
    so_far: Row | None = None  # of such tries
