"""What a solve in parts is asked, and what it reports."""

from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

from ipresolve.backends.ampl import AmplBackend
from ipresolve.backends.interface import Request
from ipresolve.problem.graph import Indices, Mask, indices
from ipresolve.studies.decomposition.whole import Whole

Method: TypeAlias = Literal["schur", "schwarz"]
# A distance, the variables themselves, or None to have it chosen.
Overlap: TypeAlias = int | Mask | None


@dataclass(frozen=True)
class Split:
    """Variables and rows are those of the original problem."""

    method: Method
    count: int
    labels: Indices | None = None  # by variable: its part, BORDER or UNKNOWN
    overlaps: list[Overlap] = field(default_factory=list)  # by part
    executor: Executor | None = None
    primal_links: Indices = field(default_factory=lambda: indices(0))
    dual_links: Indices = field(default_factory=lambda: indices(0))


class Residuals(NamedTuple):
    """How far an iterate is from a solution."""

    primal: float
    """The worst violation of a constraint."""
    dual: float
    """The worst breach of the conditions for an optimum."""


@dataclass
class Decomposition:
    """How a model was solved in parts. If that failed, the figures are those of the attempt."""

    method: Method | None = None
    """What gave the result, or `None` if the model was solved whole."""
    sizes: list[int] = field(default_factory=list)
    """The number of variables in each subproblem, after presolve and with its last overlap."""
    iterations: int = 0
    """How many the method took."""
    residuals: list[Residuals] = field(default_factory=list)
    """After each iteration."""
    overlaps: list[int] = field(default_factory=list)
    """Schwarz's last overlap of each part, as a distance."""
    seconds: list[list[float]] = field(default_factory=list)
    """For each of Schwarz's iterations, how long the solver took on each part."""


class Division(NamedTuple):
    """One run of a method."""

    whole: Whole
    labels: Indices  # by variable: its part, BORDER, or UNKNOWN if it is no unknown
    split: Split
    inner: AmplBackend
    request: Request
    record: Decomposition
    notes: list[str]  # for the user


class Unsuited(Exception):
    """The problem can't be solved in these parts. The message is the reason, as a clause."""
