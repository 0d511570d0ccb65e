"""What an attempt keeps of each tightening, so that a contradiction can be traced back."""

from typing import NamedTuple

from ipresolve.problem.graph import Graph, Indices, Mask, Records
from ipresolve.tighten.log import Log


class Round(NamedTuple):
    graph: Graph
    conditions: Records
    log: Log
    nodes: Indices  # by variable: itself, or its definition at the time
    live: Mask  # by row
    moved: Mask  # by side and variable: whether this round improved the proven bound
    failed: bool
