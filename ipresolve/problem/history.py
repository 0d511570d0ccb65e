"""What an attempt keeps of each tightening, so that a contradiction can be traced back."""

from collections.abc import Callable
from typing import NamedTuple

from ipresolve.problem.graph import ExpressionGraph, Floats, Indices, Mask, Records
from ipresolve.problem.log import Log


class Round(NamedTuple):
    """One round of propagation."""

    graph: ExpressionGraph
    conditions: Records
    log: Log
    nodes: Indices  # by variable: itself, or its definition at the time
    live: Mask  # by row
    moved: Mask  # by side and variable: whether this round improved the proven bound
    failed: bool


class Support(NamedTuple):
    """The conditions and bounds on which a proof from several rows rests."""

    conditions: Records
    bounds: list[tuple[int, int]] | None  # as (variable, side); None for all in those conditions


class Argument(NamedTuple):
    """One round of one of the strong techniques."""

    technique: str
    graph: ExpressionGraph
    bounds: Floats  # by variable and side
    support: Callable[[int, int], Support]  # of a node's side; for a failure, of NONE
    nodes: Indices
    live: Mask
    moved: Mask
    failed: bool
