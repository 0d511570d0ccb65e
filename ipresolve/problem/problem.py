"""The problem that the reductions work on."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from ipresolve.interval.operators import Op
from ipresolve.problem.builder import Builder
from ipresolve.problem.disjunctions import OrderedSet
from ipresolve.problem.graph import CONSTANT, NONE, ExpressionGraph, as_indices, degrees, prune
from ipresolve.problem.log import Round, StrongRound
from ipresolve.problem.substitute import with_copy
from ipresolve.runtime.arrays import Floats, Indices, Mask, Records, copied, record_type

VARIABLE = record_type(
    lower=np.float64,  # as declared
    upper=np.float64,
    proven_lower=np.float64,
    proven_upper=np.float64,
    start=np.float64,  # NaN if it has no value
    node=np.int32,  # its own index, or its definition once it is eliminated
    row=np.int32,  # the row that defines it, or NONE
    lower_row=np.int32,  # the row behind the proven bound, or NONE
    upper_row=np.int32,
    integer=np.bool_,
    irregular=np.bool_,  # its domain is neither an interval nor the integers in one
    fixed=np.bool_,  # by the user, at its start
    kept=np.bool_,  # must survive
    curved=np.bool_,  # lies in a nonlinear inequality
    only_fix=np.bool_,  # may be eliminated by a constant, but not by a formula
    align=True,
)
ROW = record_type(
    lower=np.float64,
    upper=np.float64,
    error=np.float64,  # proofs widen both sides by this
    scale=np.float64,  # what the tolerance of a proof is relative to
    fixed_term=np.float64,  # the largest of those that were folded into its constant
    ratio=np.float64,  # of its leader to it
    node=np.int32,
    leader=np.int32,  # the duplicate that it was merged into, or NONE
    partner=np.int32,  # the variable that it is complementary to, or NONE
    live=np.bool_,  # neither used up as a definition nor merged into a duplicate
    kept=np.bool_,
    assumed=np.bool_,  # proofs may use it, but it is no part of the reduced problem
    align=True,
)
# An operator that is undefined somewhere, and a row that always evaluates it. Or a range that a
# node must keep to, for that row to have been solved for a variable.
DOMAIN = np.dtype(
    [("lower", np.float64), ("upper", np.float64), ("node", np.int32), ("row", np.int32)]
)


class External(NamedTuple):
    """A compiled AMPL function."""

    name: str
    library: str | None
    may_have_moved: bool = False  # as on another machine


class Opaque(Protocol):
    """The object that an OPAQUE node stands for."""

    @property
    def name(self) -> str: ...

    @property
    def external(self) -> External | None: ...

    def evaluate(self, arguments: list[object]) -> object:
        """Return its value, computed in Python. Raises if it has none here."""

    def rebuild(self, arguments: list[Any]) -> Any:
        """Return it as a Pyomo expression."""

    def for_nl(self) -> object:
        """Return it in the form for a .nl file. Raises ModelError if it has none."""


class Missing(NamedTuple):
    """A number that the model lacks. That does no harm in a branch which is switched off."""

    error: Callable[[], Exception]
    is_nan: bool  # and not just without a value
    name: str = "nan"
    external: None = None

    def evaluate(self, arguments: list[object]) -> object:
        return np.nan

    def rebuild(self, arguments: list[Any]) -> Any:
        return np.nan

    def for_nl(self) -> object:
        return self


@dataclass
class Problem:
    """A model as arrays. Variables and rows keep their indices, and record what became of them."""

    graph: ExpressionGraph
    variables: Records
    rows: Records
    domains: Records
    objectives: Indices
    opaques: list[Opaque]
    sets: list[OrderedSet] = field(default_factory=list)
    slack: float = 0.0  # the relative tolerance by which rows and bounds are relaxed
    is_simplified: bool = True
    may_fix_by_bounds: bool = True  # whether bounds that are proven to meet fix a variable
    history: list[Round | StrongRound] | None = None  # None if no record is kept

    @property
    def survives(self) -> Mask:
        return self.variables["node"] == np.arange(len(self.variables))

    def declared_bounds(self) -> Floats:
        """Return the lower and the upper bounds. A fixed variable has its value for both."""
        table = self.variables
        return np.where(table["fixed"], table["start"], [table["lower"], table["upper"]])

    def proven_bounds(self) -> tuple[Floats, Floats]:
        """Return the proven bounds, clipped to the declared ones, which relaxed proofs exceed."""
        variables = self.variables
        declared = np.sort([variables["lower"], variables["upper"]], axis=0)
        proven = np.array([variables["proven_lower"], variables["proven_upper"]])
        lower, upper = np.where(variables["fixed"], proven, np.clip(proven, *declared)) + 0.0
        return lower, upper

    def duplicates(self) -> tuple[Indices, Indices, Floats]:
        """Return the merged rows, the row that each ended up in, and the ratio of that to it."""
        rows = self.rows
        members = np.flatnonzero(rows["leader"] != NONE)
        leaders, ratios = rows["leader"][members], rows["ratio"][members]
        while (is_merged := rows["leader"][leaders] != NONE).any():
            ratios[is_merged] *= rows["ratio"][leaders[is_merged]]
            leaders[is_merged] = rows["leader"][leaders[is_merged]]
        return members, leaders, ratios

    def roots(self) -> Indices:
        """Return the nodes of the live rows, the objectives, the variables and the domains."""
        live = self.rows["node"][self.rows["live"]]
        return as_indices(live, self.objectives, self.variables["node"], self.domains["node"])

    @property
    def targets(self) -> Floats:
        """The right-hand side of each equation, and NaN for each other row."""
        return np.where(self.rows["lower"] == self.rows["upper"], self.rows["lower"], np.nan)

    def copy(self) -> "Problem":
        """Return a copy that shares only the graph, which nothing changes in place."""
        variables, rows, domains = map(copied, (self.variables, self.rows, self.domains))
        return replace(self, variables=variables, rows=rows, domains=domains)

    def relaxed(self, tolerance: float) -> "Problem":
        """Return a copy whose proofs hold for all points feasible to this relative tolerance."""
        problem = self.copy()
        problem.slack = tolerance
        problem.rows["error"] = tolerance * self.rows["scale"]
        bounds = loosened(self.variables["lower"], self.variables["upper"], tolerance)
        problem.variables["proven_lower"], problem.variables["proven_upper"] = bounds
        return problem

    def move_roots(self, new_roots: Indices) -> None:
        """Refer to these nodes, which are in the order of `roots`."""
        live = self.rows["live"]
        ends = np.cumsum([live.sum(), len(self.objectives), len(self.variables)])
        rows, self.objectives, variables, domains = np.split(new_roots, ends)
        self.rows["node"] = NONE
        self.rows["node"][live] = rows
        self.variables["node"] = variables
        self.domains["node"] = domains

    def adopt(self, builder: Builder, new_roots: Indices) -> None:
        """Take over the part of the builder's graph that lies under the new roots."""
        self.graph, self.is_simplified = builder.graph, True
        self.move_roots(new_roots)
        self.prune()

    def prune(self) -> None:
        roots = self.roots()
        self.graph, renumbered = prune(self.graph, roots, len(self.variables))
        self.move_roots(renumbered[roots])

    def simplify(self) -> None:
        roots, order = self.roots(), np.arange(len(self.graph.nodes), dtype=np.int32)
        builder, image = with_copy(self.graph, order, roots, len(self.variables), lambda *out: out)
        self.adopt(builder, image[roots])

    def make_constant(self, nodes: Indices, values: Floats, errors: Floats | float) -> None:
        """Turn nodes into constants. The next simplification folds them into their parents."""
        changed = copied(self.graph.nodes)
        changed["op"][nodes] = Op.CONSTANT
        changed["end"][nodes] = changed["first"][nodes]
        changed["value"][nodes] = values
        changed["error"][nodes] = errors
        self.graph = ExpressionGraph(changed, self.graph.edges)
        self.is_simplified = False


class Contradiction(Exception):
    """The problem has no feasible point: these rows, or this variable's bounds, can't hold.

    If neither is named, the last round of the history says why.
    """

    original: Problem  # where the attempt began
    problem: Problem  # and where it ended

    def __init__(self, *rows: int, variable: int = NONE) -> None:
        super().__init__(*rows)
        self.rows, self.variable = list(map(int, rows)), int(variable)


def has_objective(problem: Problem) -> bool:
    """Return whether an objective is not constant. Otherwise any feasible point is optimal."""
    return bool((degrees(problem.graph)[problem.objectives] != CONSTANT).any())


def margin(values: Floats, tolerance: float) -> Floats:
    """Return the tolerance at each value: absolute up to 1, relative beyond, and 0 at infinity."""
    return np.where(np.isfinite(values), tolerance * np.clip(np.abs(values), 1, 1e308), 0.0)


def loosened(lower: Floats, upper: Floats, tolerance: float) -> tuple[Floats, Floats]:
    with np.errstate(over="ignore"):
        return lower - margin(lower, tolerance), upper + margin(upper, tolerance)
