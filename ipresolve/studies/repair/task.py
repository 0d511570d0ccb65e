"""What is to be looked into, and all that is known of it."""

from collections.abc import Callable
from dataclasses import dataclass, field

from ipresolve.formats.origin import Origin
from ipresolve.presolve.options import Options
from ipresolve.problem.graph import Indices, Records
from ipresolve.problem.problem import Problem
from ipresolve.problem.symbolic import Symbolic
from ipresolve.solving.request import Inner, Request
from ipresolve.studies import initialization

SECONDS = 50.0


@dataclass
class Task:
    raw: Problem
    origin: Origin
    # The same with its parameters as symbols. It has the same rows, and more variables.
    symbolic: Symbolic
    names: Origin
    places: Indices  # by variable of `raw`: its place in `symbolic`
    levers: Records
    request: Request  # its time limit is for the whole
    find_inner: Callable[[], Inner]
    to_initialize: Callable[[Problem, Request], initialization.Task]
    options: Options = field(default_factory=Options)
