"""What every technique is given, and what it hands back."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ipresolve.problem.graph import ExpressionGraph, Floats, Indices, Records
from ipresolve.problem.history import Support
from ipresolve.problem.problem import Problem
from ipresolve.runtime.budget import Budget

# A bound has moved if it has gained this fraction of the width, or of its own size.
_SIGNIFICANT = 5e-3


class Snapshot(NamedTuple):
    """A problem after propagation. Nothing changes it, so techniques may run side by side."""

    problem: Problem
    graph: ExpressionGraph
    conditions: Records
    box: Records  # of CELL
    targets: Indices  # the nodes of the variables, eliminated or not, that have room to shrink
    tolerance: float

    def ranges(self) -> Floats:
        """A copy, with a row for each node."""
        return np.stack([self.box["lower"], self.box["upper"]], axis=1)


class Finding(NamedTuple):
    ranges: Floats  # as the snapshot's, but narrower
    is_empty: bool
    support: Callable[[int, int], Support]  # of a node's side; for the emptiness, of NONE


class Contractor(Protocol):
    name: str

    def contract(self, snapshot: Snapshot, budget: Budget) -> Finding:
        """No feasible point lies outside the finding, however soon the budget ends.

        A unit of work is the visit of a node, or about a tenth of a microsecond.
        """


def has_moved(old: Floats, new: Floats) -> bool:
    with np.errstate(invalid="ignore", over="ignore"):
        size = np.minimum((old[:, 1] - old[:, 0])[:, None], np.maximum(abs(old), abs(new)))
        gain = abs(new - old)
        return bool(
            ((gain >= _SIGNIFICANT * size) & (gain > 1e-10 * np.maximum(1e-3, abs(new)))).any()
        )


def by_rows(snapshot: Snapshot, used: Indices) -> Callable[[int, int], Support]:
    """For findings that build on each other. `used` is when each condition last was, or 0."""
    latest = np.argsort(-used, kind="stable")[: np.count_nonzero(used)]
    support = Support(snapshot.conditions[latest], None)
    return lambda node, side: support
