"""The problem and the settings of a search for all solutions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ipresolve.backends.interface import Backend, Request
from ipresolve.formats.origin import Origin
from ipresolve.presolve.options import Options
from ipresolve.problem.problem import Problem
from ipresolve.studies.multiplicity.cloud import Trail

MAX_SOLUTIONS = 1000


class SearchLimits(NamedTuple):
    proof: float = 6e7  # for one small block, in visits of a node
    first_cloud: int = 150  # points
    largest_cloud: int = 2400


@dataclass
class RootSearch:
    raw: Problem
    origin: Origin
    request: Request  # its time limit is for the whole search
    seed: int = 0
    max_solutions: int = MAX_SOLUTIONS
    options: Options = field(default_factory=Options)
    effort: SearchLimits = field(default_factory=SearchLimits)
    find_backend: Callable[[], Backend] | None = None  # for starts from which our own methods fail
    may_sample: bool = True  # for a block that is beyond a proof
    earlier: Sequence[Trail] = ()  # from models that may begin with the same equations
