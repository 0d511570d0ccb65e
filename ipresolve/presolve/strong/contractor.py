"""The interface of the strong techniques, and the helpers that they share."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ipresolve.interval.arithmetic import Interval
from ipresolve.problem.graph import ExpressionGraph, Floats, Indices, Records
from ipresolve.problem.log import Support
from ipresolve.problem.problem import Problem
from ipresolve.runtime.budget import Budget
from ipresolve.runtime.kernels.decorators import compiled

# A bound has moved if it has gained this fraction of the width, or of its own size.
_MIN_RELATIVE_GAIN = 5e-3
_MAX_LINEAR_WIDTH, _MAX_SLICED_VALUE = 1e4, 1e12


class Snapshot(NamedTuple):
    """A problem after propagation. Nothing changes it, so techniques may run side by side."""

    problem: Problem
    graph: ExpressionGraph
    conditions: Records
    box: Records  # of CELL
    targets: Indices  # the nodes of the variables, eliminated or not, that have room to shrink
    tolerance: float

    def ranges(self) -> Floats:
        """Return a copy of the ranges, with a row for each node."""
        return np.stack([self.box["lower"], self.box["upper"]], axis=1)


class Contraction(NamedTuple):
    """What one technique has proven, and what each new bound rests on."""

    ranges: Floats  # as the snapshot's, but narrower
    is_empty: bool
    support: Callable[[int, int], Support]  # of a node's side; for the emptiness, of NONE


class Contractor(Protocol):
    name: str

    def contract(self, snapshot: Snapshot, budget: Budget) -> Contraction:
        """Narrow the ranges. No feasible point is lost, however soon the budget ends.

        A unit of work is the visit of a node, or about a tenth of a microsecond.
        """


def has_moved(old: Floats, new: Floats) -> bool:
    with np.errstate(invalid="ignore", over="ignore"):
        size = np.minimum((old[:, 1] - old[:, 0])[:, None], np.maximum(abs(old), abs(new)))
        gain = abs(new - old)
        is_beyond_rounding = gain > 1e-10 * np.maximum(1e-3, abs(new))
        return bool(((gain >= _MIN_RELATIVE_GAIN * size) & is_beyond_rounding).any())


def shared_support(snapshot: Snapshot, used: Indices) -> Callable[[int, int], Support]:
    """Return one support for all bounds: the conditions used, latest first (0 means unused)."""
    latest = np.argsort(-used, kind="stable")[: np.count_nonzero(used)]
    support = Support(snapshot.conditions[latest], None)
    return lambda node, side: support


@compiled
def slice_end(x: Interval, step: int, count: int) -> float:
    """Return the end of slice `step` of `count`. A wide range is sliced evenly in the logarithm."""
    if step == 0 or step == count:
        return x[0] if step == 0 else x[1]
    share = step / count
    if x[1] - x[0] <= _MAX_LINEAR_WIDTH:
        return min(x[0] + share * (x[1] - x[0]), x[1])
    first = math.asinh(max(x[0], -_MAX_SLICED_VALUE))
    last = math.asinh(min(x[1], _MAX_SLICED_VALUE))
    return min(max(math.sinh(first + share * (last - first)), x[0]), x[1])
