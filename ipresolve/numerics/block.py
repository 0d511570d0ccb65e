"""One block of a system, as the methods in Python see it."""

from copy import copy
from typing import NamedTuple

import numpy as np

from ipresolve.interval.operators import Op
from ipresolve.nlp.chain import Workspace
from ipresolve.numerics.dense import LAST_STEP, WIDEST, solve_from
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

_NEARLY = 1e-7  # of a row's terms
_MOST_SLACK = 1e-4  # of the terms that it has at typical sizes, whatever its scaling says


class ImplicitStep(NamedTuple):
    """An implicit Euler step: these entries' rows gain `weights * (unknown - anchor)`."""

    entries: Indices
    weights: Floats
    anchor: Floats


class Block(Equations):
    """It works on the workspace, whose earlier stages must have their values."""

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
        self._own = own = system.blocks[number]
        self.places = slice(own["first"], own["end"])
        self.pairs = pairs = system.pairs[self.places]
        self.width, self.is_linear = len(pairs), bool(own["is_linear"])
        self.shape = self.width, self.width
        self.lower, self.upper, self.sizes = (
            pairs[key].copy() for key in ("lower", "upper", "size")
        )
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
        return self.width <= WIDEST

    @property
    def point(self) -> Floats:
        return self.workspace.values[self.variables]

    @property
    def has_calls(self) -> bool:
        """Of external functions, which may take a thousand times as long as all the rest."""
        nodes = self.system.tape[self._own["tape"] : self._own["rest"]]
        return bool((self.system.graph.nodes["op"][nodes] == Op.OPAQUE).any())

    def marked_pattern(self) -> Pattern:
        """Its linear entries are marked."""
        places = indices(int(self.system.graph.nodes.size))
        places[self.variables] = np.arange(self.width)
        whole = incidence(self.system.graph, self.roots, len(places))
        whole = whole._replace(columns=places[whole.columns], width=self.width)
        return whole.only(whole.columns != NONE)

    def lagged(self, lag: ImplicitStep) -> "Block":
        twin = copy(self)
        twin._lag = lag
        return twin

    def shifted(self, offsets: Floats) -> "Block":
        """Its roots are where this block has these residuals."""
        twin = copy(self)
        twin._offsets = offsets
        return twin

    def paired(self, rows: Indices, columns: Indices) -> Records:
        """The pairs of these of its equations with these of its unknowns."""
        pairs = self.pairs[columns]
        for key in ("root", "target", "slack", "row", "carried"):
            pairs[key] = self.pairs[key][rows]
        pairs["lower"], pairs["upper"] = self.lower[columns], self.upper[columns]
        return pairs

    def _residuals(self, point: Floats) -> Floats:
        self._evaluate(point, self._own["rest"])
        return self._with_lag(self.workspace.values[self.roots] - self.pairs["target"])

    def linearised(self, floor: float | None = None) -> Linear:
        workspace = self.workspace
        linearise_block(self.system, self.number, floor or self.floor, workspace)
        slots, slopes = workspace.slots[: self.width].copy(), workspace.gradients[self.entries]
        norms, scales, terms = slots["norm"], slots["scale"], slots["terms"]
        if self._lag is not None:
            entries, weights, _ = self._lag
            slopes[entries] += weights
            for sums in norms, terms:
                sums[self.rows[entries]] += abs(weights) * scales[self.columns[entries]]
        return self._scaled(self._with_lag(slots["residual"]), slopes, scales, norms, terms)

    def misses(self, point: Floats) -> Floats:
        """By row, in units of what a solver would let pass. Infinite where a row is undefined."""
        linear = self.at(point, floor=1.0)
        slack = np.minimum(self.pairs["slack"], _MOST_SLACK * linear.norms)
        ratios = abs(linear.residuals) * linear.norms / np.maximum(_NEARLY * linear.terms, slack)
        return np.nan_to_num(ratios, nan=np.inf, posinf=np.inf)

    def collapsed(self, point: Floats) -> int:
        """How many of the stage's variables lie on a bound or vanish, against expectation.

        A singular root counts too, since two phases that are one leave it so.
        """
        is_singular = False
        if self.width > 1 and self.system.blocks["is_choosy"][self.number]:
            self._evaluate(point, self._own["rest"])
            linear = self.linearised()
            solve = factorize_if_regular(self, linear.entries)
            is_singular = not solve or (
                self.is_small and abs(solve(linear.residuals)).max() > LAST_STEP
            )
        self.settle(point)
        return count_collapsed(self.system, self.number, self.workspace) + is_singular

    def settle(self, point: Floats) -> bool:
        """Give the whole stage its values. Return whether they keep to their limits."""
        self._evaluate(point, self._own["last"])
        return keeps_to_limits(self.system, self.number, self.workspace)

    def new_matrix(self) -> Floats:
        """Room for the factors of its Jacobian, in compiled code."""
        stride = min(self.width, 2 * int(self._own["below"]) + int(self._own["above"]))
        return np.empty(self.width * (stride + 1))

    def solve_from(self, starts: Floats) -> tuple[Floats, Mask]:
        """Newton's method from each row, in one call. The points, and which are roots."""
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
        evaluate_tape(self.system, int(self._own["tape"]), int(end), self.workspace)
