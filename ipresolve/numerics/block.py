"""One block of a triangular system, as equations for the solvers that are written in Python."""

from copy import copy
from typing import NamedTuple

import numpy as np

from ipresolve.interval.operators import Op
from ipresolve.nlp.chain import Workspace
from ipresolve.numerics.dense import MAX_DENSE_WIDTH, MAX_STEP_AT_ROOT, solve_from
from ipresolve.numerics.equations import Equations, Linear
from ipresolve.numerics.linearise import (
    count_collapsed,
    evaluate_tape,
    keeps_to_limits,
    linearise_block,
)
from ipresolve.numerics.rank import factorize_if_regular
from ipresolve.numerics.system import System
from ipresolve.problem.graph import NONE, Floats, Indices, Mask, Records, indices
from ipresolve.problem.incidence import incidence
from ipresolve.problem.problem import Opaque
from ipresolve.runtime.budget import Budget
from ipresolve.structure.pattern import Pattern

_RESIDUAL_TOLERANCE = 1e-7  # relative to a row's terms
_MAX_RELATIVE_SLACK = 1e-4  # of a row's terms at typical sizes, whatever its scaling says


class ImplicitStep(NamedTuple):
    """In an implicit Euler step, these entries' rows gain `weights * (unknown - anchor)`."""

    entries: Indices
    weights: Floats
    anchor: Floats


class Block(Equations):
    """A block computes in the workspace, where the earlier stages must have their values."""

    def __init__(
        self,
        system: System,
        number: int,
        workspace: Workspace,
        opaques: list[Opaque],
        budget: Budget,
    ) -> None:
        self.system, self.number, self.workspace = system, int(number), workspace
        self.opaques, self.budget = opaques, budget
        self._record = record = system.blocks[number]
        self.places = slice(record["first"], record["end"])
        self.pairs = pairs = system.pairs[self.places]
        self.width, self.is_linear = len(pairs), bool(record["is_linear"])
        self.shape = self.width, self.width
        self.lower, self.upper = pairs["lower"].copy(), pairs["upper"].copy()
        self.sizes = pairs["size"].copy()
        self.variables, self.roots = pairs["variable"].copy(), pairs["root"].copy()
        spans = system.spans[self.roots]
        lengths = spans["end"] - spans["first"]
        start = np.append(0, np.cumsum(lengths))
        # Where its Jacobian lies among the gradients.
        self.entries = np.repeat(spans["first"] - start[:-1], lengths) + np.arange(lengths.sum())
        self.rows = np.repeat(np.arange(self.width), lengths)
        self.columns = system.columns[self.entries]
        self.pattern = Pattern(start, self.columns, np.zeros(len(self.rows), bool), self.width)
        self._lag: ImplicitStep | None = None
        self._offsets = np.zeros(self.width)

    @property
    def is_small(self) -> bool:
        return self.width <= MAX_DENSE_WIDTH

    @property
    def point(self) -> Floats:
        return self.workspace.values[self.variables]

    @property
    def has_calls(self) -> bool:
        """Return whether it calls external functions, which may be a thousand times as slow."""
        nodes = self.system.tape[self._record["tape"] : self._record["rest"]]
        return bool((self.system.graph.nodes["op"][nodes] == Op.OPAQUE).any())

    def marked_pattern(self) -> Pattern:
        """Return the block's pattern, with its linear entries marked."""
        places = indices(int(self.system.graph.nodes.size))
        places[self.variables] = np.arange(self.width)
        whole = incidence(self.system.graph, self.roots, len(places))
        whole = whole._replace(columns=places[whole.columns], width=self.width)
        return whole.only(whole.columns != NONE)

    def lagged(self, lag: ImplicitStep) -> "Block":
        other = copy(self)
        other._lag = lag
        return other

    def shifted(self, offsets: Floats) -> "Block":
        """Return a block whose roots are the points where this one has these residuals."""
        other = copy(self)
        other._offsets = offsets
        return other

    def paired(self, rows: Indices, columns: Indices) -> Records:
        """Return the records that pair these of its equations with these of its unknowns."""
        pairs = self.pairs[columns]
        for key in ("root", "target", "slack", "row", "carried"):
            pairs[key] = self.pairs[key][rows]
        pairs["lower"], pairs["upper"] = self.lower[columns], self.upper[columns]
        return pairs

    def _residuals(self, point: Floats) -> Floats:
        self._evaluate(point, self._record["rest"])
        return self._with_lag(self.workspace.values[self.roots] - self.pairs["target"])

    def linearised(self, floor: float | None = None) -> Linear:
        workspace = self.workspace
        linearise_block(self.system, self.number, floor or self.floor, workspace)
        slots, jacobian = workspace.slots[: self.width].copy(), workspace.gradients[self.entries]
        norms, scales, terms = slots["norm"], slots["scale"], slots["terms"]
        if self._lag is not None:
            entries, weights, _ = self._lag
            jacobian[entries] += weights
            for sums in norms, terms:
                sums[self.rows[entries]] += abs(weights) * scales[self.columns[entries]]
        return self._scaled(self._with_lag(slots["residual"]), jacobian, scales, norms, terms)

    def relative_violations(self, point: Floats) -> Floats:
        """Return each row's residual over what a solver would accept, or inf if it is undefined."""
        linear = self.at(point, floor=1.0)
        slack = np.minimum(self.pairs["slack"], _MAX_RELATIVE_SLACK * linear.norms)
        allowed = np.maximum(_RESIDUAL_TOLERANCE * linear.terms, slack)
        ratios = abs(linear.residuals) * linear.norms / allowed
        return np.nan_to_num(ratios, nan=np.inf, posinf=np.inf)

    def collapsed(self, point: Floats) -> int:
        """Count the stage's variables that unexpectedly lie on a bound or vanish.

        A singular root counts too, as where two phases have become identical.
        """
        is_singular = False
        if self.width > 1 and self.system.blocks["is_choosy"][self.number]:
            self._evaluate(point, self._record["rest"])
            linear = self.linearised()
            solve = factorize_if_regular(self, linear.entries)
            is_singular = not solve or (
                self.is_small and abs(solve(linear.residuals)).max() > MAX_STEP_AT_ROOT
            )
        self.evaluate_stage(point)
        return count_collapsed(self.system, self.number, self.workspace) + is_singular

    def evaluate_stage(self, point: Floats) -> bool:
        """Evaluate the whole stage at this point. Return whether its nodes are within limits."""
        self._evaluate(point, self._record["last"])
        return keeps_to_limits(self.system, self.number, self.workspace)

    def new_matrix(self) -> Floats:
        """Allocate the array in which compiled code factorises the Jacobian."""
        stride = min(self.width, 2 * int(self._record["below"]) + int(self._record["above"]))
        return np.empty(self.width * (stride + 1))

    def solve_from(self, starts: Floats) -> tuple[Floats, Mask]:
        """Run Newton's method from each row of `starts`. Return the ends, and which are roots."""
        points, is_root = np.array(starts, float, order="C"), np.zeros(len(starts), bool)
        solve_from(self.system, self.number, points, is_root, self.workspace, self.new_matrix())
        return points, is_root

    def _with_lag(self, residuals: Floats) -> Floats:
        residuals = residuals - self._offsets
        if self._lag is not None:
            entries, weights, anchor = self._lag
            residuals[self.rows[entries]] += weights * (self.point - anchor)[self.columns[entries]]
        return residuals

    def _evaluate(self, point: Floats, end: int) -> None:
        self.workspace.values[self.variables] = point
        evaluate_tape(self.system, int(self._record["tape"]), int(end), self.workspace)
