"""One block of a system, as the methods in Python see it."""

from copy import copy
from typing import Any, NamedTuple

import numpy as np
import scipy

from ipresolve.equations.dense import FLOOR, WIDEST, solve_from
from ipresolve.equations.linearise import (
    ROUNDING,
    Pad,
    count_collapsed,
    evaluate_tape,
    keeps_to_limits,
    linearise_block,
)
from ipresolve.equations.system import System
from ipresolve.interval.operators import Op
from ipresolve.problem.derivatives import note_opaque_slopes
from ipresolve.problem.evaluate import evaluate_opaque
from ipresolve.problem.graph import Floats, Indices, Mask, Records
from ipresolve.problem.problem import Opaque
from ipresolve.runtime.budget import Budget
from ipresolve.structure.pattern import Pattern

_STEEP = 1e6  # in place of an infinite slope, in a row of length 1
_NEARLY = 1e-7  # of a row's terms
_MOST_SLACK = 1e-4  # of the terms that it has at typical sizes, whatever its scaling says


class OutOfTime(Exception):
    pass


class Linear(NamedTuple):
    """Columns are scaled by the unknowns' sizes, and then rows to length 1."""

    residuals: Floats  # scaled
    entries: Floats
    scales: Floats
    norms: Floats
    terms: Floats  # unscaled
    is_root: bool

    @property
    def miss(self) -> float:
        return float(np.linalg.norm(self.residuals))


class Lag(NamedTuple):
    """An implicit Euler step: these entries' rows gain `weights * (unknown - anchor)`."""

    entries: Indices
    weights: Floats
    anchor: Floats


class Block:
    """It works on the pad, whose earlier stages must have their values."""

    def __init__(
        self, system: System, number: int, pad: Pad, opaques: list[Opaque], budget: Budget
    ) -> None:
        self.system, self.number, self.pad = system, int(number), pad
        self.opaques, self.budget = opaques, budget
        self._own = own = system.blocks[number]
        self.pairs = pairs = system.pairs[own["first"] : own["end"]]
        self.width, self.is_linear = len(pairs), bool(own["is_linear"])
        self.is_compiled = not own["has_calls"]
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
        stage = system.tape[own["tape"] : own["last"]]
        self._calls = own["tape"] + np.flatnonzero(system.graph.nodes["op"][stage] == Op.OPAQUE)
        self._lag: Lag | None = None
        self._offsets = np.zeros(self.width)

    @property
    def is_small(self) -> bool:
        return self.is_compiled and self.width <= WIDEST

    @property
    def point(self) -> Floats:
        return self.pad.values[self.variables]

    def lagged(self, lag: Lag) -> "Block":
        twin = copy(self)
        twin._lag = lag
        return twin

    def shifted(self, offsets: Floats) -> "Block":
        """Its roots are where this block has these residuals."""
        twin = copy(self)
        twin._offsets = offsets
        return twin

    def within(self, lower: Floats, upper: Floats) -> "Block":
        """For the methods in Python."""
        twin = copy(self)
        twin.lower, twin.upper = lower, upper
        return twin

    def paired(self, rows: Indices, columns: Indices) -> Records:
        """The pairs of these of its equations with these of its unknowns."""
        pairs = self.pairs[columns]
        for key in ("root", "target", "slack", "row", "carried"):
            pairs[key] = self.pairs[key][rows]
        pairs["lower"], pairs["upper"] = self.lower[columns], self.upper[columns]
        return pairs

    def matrix(self, entries: Floats) -> Any:
        shape = self.width, self.width
        return scipy.sparse.csr_array((entries, self.columns, self.pattern.start), shape, copy=True)

    def residuals(self, point: Floats) -> Floats:
        """The pad moves to this point. Raises OutOfTime."""
        if self.budget.exhausted:
            raise OutOfTime
        self.pad.values[self.variables] = point
        self._evaluate(self._own["tape"], self._own["rest"])
        return self._with_lag(self.pad.values[self.roots] - self.pairs["target"])

    def linearised(self, floor: float = FLOOR) -> Linear:
        """At the point of the last `residuals`."""
        system, pad = self.system, self.pad
        for node in system.tape[self._calls[self._calls < self._own["rest"]]].tolist():
            note_opaque_slopes(system.graph, self.opaques, node, pad.values, pad.slopes)
        linearise_block(system, self.number, float(floor), pad)
        slots, slopes = pad.slots[: self.width].copy(), pad.gradients[self.entries]
        residuals, norms, scales = self._with_lag(slots["residual"]), slots["norm"], slots["scale"]
        terms = slots["terms"]
        if self._lag is not None:
            entries, weights, _ = self._lag
            slopes[entries] += weights
            for sums in norms, terms:
                sums[self.rows[entries]] += abs(weights) * scales[self.columns[entries]]
        is_root = bool((abs(residuals) <= ROUNDING * terms).all() and np.isfinite(terms).all())
        entries = slopes * scales[self.columns] / norms[self.rows]
        entries = np.nan_to_num(entries, copy=False, posinf=_STEEP, neginf=-_STEEP)
        return Linear(residuals / norms, entries, scales, norms, terms, is_root)

    def at(self, point: Floats, floor: float = FLOOR) -> Linear:
        self.residuals(point)
        return self.linearised(floor)

    def moved(self, point: Floats, step: Floats, miss: float = 1.0) -> Floats:
        """Each unknown stops short of its bounds, by less as the residuals get smaller."""
        reach = 1 - min(0.1, max(1e-6, miss))
        return point + np.clip(step, reach * (self.lower - point), reach * (self.upper - point))

    def misses(self, point: Floats) -> Floats:
        """By row, in units of what a solver would let pass. Infinite where a row is undefined."""
        linear = self.at(point, floor=1.0)
        slack = np.minimum(self.pairs["slack"], _MOST_SLACK * linear.norms)
        ratios = abs(linear.residuals) * linear.norms / np.maximum(_NEARLY * linear.terms, slack)
        return np.nan_to_num(ratios, nan=np.inf, posinf=np.inf)

    def collapsed(self, point: Floats) -> int:
        """How many of the stage's variables lie on a bound or vanish, against expectation."""
        self.settle(point)
        return count_collapsed(self.system, self.number, self.pad)

    def settle(self, point: Floats) -> bool:
        """Give the whole stage its values. Return whether they keep to their limits."""
        self.pad.values[self.variables] = point
        self._evaluate(self._own["tape"], self._own["last"])
        return keeps_to_limits(self.system, self.number, self.pad)

    def new_matrix(self) -> Floats:
        """Room for the factors of its Jacobian, in compiled code."""
        stride = min(self.width, 2 * int(self._own["below"]) + int(self._own["above"]))
        return np.empty(self.width * (stride + 1))

    def solve_from(self, starts: Floats) -> tuple[Floats, Mask]:
        """Newton's method from each row, in one call. The points, and which are roots."""
        points, is_root = np.array(starts, float, order="C"), np.zeros(len(starts), bool)
        solve_from(self.system, self.number, points, is_root, self.pad, self.new_matrix())
        return points, is_root

    def _with_lag(self, residuals: Floats) -> Floats:
        residuals = residuals - self._offsets
        if self._lag is not None:
            entries, weights, anchor = self._lag
            residuals[self.rows[entries]] += weights * (self.point - anchor)[self.columns[entries]]
        return residuals

    def _evaluate(self, first: int, end: int) -> None:
        system, values = self.system, self.pad.values
        for place in () if self.is_compiled else self._calls[self._calls < end].tolist():
            evaluate_tape(system, int(first), place, self.pad)
            node, first = system.tape[place], place + 1
            values[node] = evaluate_opaque(system.graph, self.opaques, node, values)
        evaluate_tape(system, int(first), int(end), self.pad)
