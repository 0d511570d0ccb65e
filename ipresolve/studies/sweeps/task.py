"""What a sweep is asked, and what it finds at one point."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from ipresolve.formats.detached import Detached
from ipresolve.formats.nl.template import Start
from ipresolve.presolve.options import Options
from ipresolve.problem.graph import Floats, Indices
from ipresolve.problem.symbolic import Symbolic
from ipresolve.solving.request import Request
from ipresolve.studies.initialization.task import Hints

OPTIMAL, INFEASIBLE, UNBOUNDED, FAILED = "optimal", "infeasible", "unbounded", "failed"
OUT_OF_TIME, ERROR = "timeout", "error"
STATUSES = OPTIMAL, INFEASIBLE, UNBOUNDED, FAILED, OUT_OF_TIME, ERROR
UNFINISHED = "unfinished"  # after a quick try
BROKEN = "broken"  # the installation, which ends the sweep


@dataclass
class Task:
    """With an executable for a solver, it can be sent to another machine."""

    symbolic: Symbolic
    origin: Detached
    hints: Hints
    inputs: Indices  # variables
    points: Floats  # a row of their values for each
    inner: Any
    request: Request  # its time limit is for each point
    options: Options
    is_warm: bool


class Row(NamedTuple):
    status: str
    reason: str  # one line, or none if it is optimal
    outputs: list[float]
    iterations: int
    seconds: float


class State(NamedTuple):
    """A solution, to start from."""

    inputs: Floats
    values: Floats  # of every variable
    reached: Start | None = None  # in the solver's terms, with multipliers


class Order(NamedTuple):
    """What a worker is asked to do at one point."""

    inputs: Floats
    neighbour: State | None
    is_quick: bool = False  # one try from the neighbour, after which the point may be UNFINISHED
    so_far: Row | None = None  # of such tries
