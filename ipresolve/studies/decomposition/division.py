"""A solve in parts: what is asked for, the problem that is divided, and what is reported."""

from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ipresolve.backends.ampl import AmplBackend
from ipresolve.backends.interface import Request
from ipresolve.problem.conditions import FROM_ROW
from ipresolve.problem.excerpt import Excerpt
from ipresolve.problem.graph import Floats, Indices, Mask, as_indices, indices
from ipresolve.problem.prepare import new_rows, new_variables
from ipresolve.problem.reduced import Reduced
from ipresolve.problem.sparsity import objective_terms, unknowns_under
from ipresolve.structure.pattern import Pattern

_START_PUSH = 1e-2  # as Ipopt's bound_push
Method: TypeAlias = Literal["schur", "schwarz"]
# A distance, the variables themselves, or None to have it chosen.
Overlap: TypeAlias = int | Mask | None


class WholeProblem:
    """A reduced problem whose rows are its conditions, then the terms of a minimised objective."""

    def __init__(self, reduced: Reduced, maximises: bool) -> None:
        problem, table = reduced.problem, reduced.conditions
        self.reduced, self.height, terms = reduced, len(table), objective_terms(problem)
        self.sign = -1.0 if maximises else 1.0
        self.weights = np.append(np.zeros(self.height), self.sign * terms.weights)
        variables, rows = new_variables(len(reduced.lower)), new_rows(len(self.weights))
        variables["lower"], variables["upper"] = reduced.lower, reduced.upper
        variables["fixed"] = reduced.lower == reduced.upper
        variables["start"] = _off_bounds(problem.variables["start"], reduced.lower, reduced.upper)
        rows["node"], rows["scale"] = as_indices(table["node"], terms.nodes), 1.0
        for side in ("lower", "upper"):
            rows[side][: self.height] = table[side]
        from_rows = np.flatnonzero(table["kind"] == FROM_ROW)
        rows["scale"][from_rows] = problem.rows["scale"][table["row"][from_rows]]
        self.flat = replace(problem, variables=variables, rows=rows, domains=problem.domains[:0])
        self.pattern = unknowns_under(self.flat, rows["node"])
        self.is_unknown = np.bincount(self.pattern.columns, minlength=len(variables)) > 0
        self.has_objective = bool(self.pattern.lengths[self.height :].any())

    @property
    def start(self) -> Floats:
        return self.flat.variables["start"]

    def around(self, region: Mask) -> Excerpt:
        """Return the rows and terms that use any of these variables."""
        return Excerpt.whole(self.flat).only(self._rows_at(region))

    def widened(self, region: Mask) -> Mask:
        """Return the region with the unknowns that share a row or a term with it."""
        wider = region.copy()
        wider[self.pattern.take(self._rows_at(region)).columns] = True
        return wider

    def _rows_at(self, region: Mask) -> Indices:
        """Find a region's rows in time proportional to its size, as there may be many regions."""
        is_touched = np.zeros(self.pattern.shape[0], bool)
        is_touched[self._by_variable.take(np.flatnonzero(region)).columns] = True
        return np.flatnonzero(is_touched)

    @cached_property
    def _by_variable(self) -> Pattern:
        return self.pattern.transposed()

    def conditions_of(self, rows: Indices) -> Indices:
        """Return the conditions that these original rows have become, if presolve left them."""
        table = self.reduced.conditions
        return np.flatnonzero((table["kind"] == FROM_ROW) & np.isin(table["row"], rows))


def _off_bounds(start: Floats, lower: Floats, upper: Floats) -> Floats:
    """Push the start off its bounds, which may be poles, as neighbours get it unchanged."""
    with np.errstate(invalid="ignore", over="ignore"):
        pushes = _START_PUSH * np.fmin(np.maximum(1, abs(np.array([lower, upper]))), upper - lower)
        pushes = np.nan_to_num(pushes, posinf=0)
        return np.clip(np.nan_to_num(start), lower + pushes[0], upper - pushes[1])


@dataclass(frozen=True)
class DecompositionSpec:
    """How the user wants to decompose, in the variables and rows of the original problem."""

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
    """How many iterations the method took."""
    residuals: list[Residuals] = field(default_factory=list)
    """The residuals after each iteration."""
    overlaps: list[int] = field(default_factory=list)
    """Schwarz's last overlap of each part, as a distance."""
    seconds: list[list[float]] = field(default_factory=list)
    """For each of Schwarz's iterations, how long the solver took on each part."""


class Division(NamedTuple):
    """A partitioned problem, and all else that one run of a method needs."""

    whole: WholeProblem
    labels: Indices  # by variable: its part, BORDER, or UNKNOWN if it is no unknown
    split: DecompositionSpec
    backend: AmplBackend
    request: Request
    record: Decomposition
    notes: list[str]  # for the user


class Unsuited(Exception):
    """The problem can't be solved in these parts. The message is the reason, as a clause."""
