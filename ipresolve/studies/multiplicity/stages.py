"""Square equations in blocks, with a value and an enclosure for each node solved so far."""

from typing import NamedTuple

import numpy as np

from ipresolve.formats.origin import Kind, Origin, inherited_scales
from ipresolve.nlp.sizes import typical_sizes
from ipresolve.nlp.values import values_at
from ipresolve.numerics.block import Block
from ipresolve.numerics.enclose import Ranges, new_ranges
from ipresolve.numerics.krawczyk import enclosed_root
from ipresolve.numerics.linearise import workspace_for
from ipresolve.numerics.system import PAIR, System
from ipresolve.problem.graph import NONE, Floats, Indices, Records
from ipresolve.problem.problem import Problem
from ipresolve.runtime.budget import Budget


class Root(NamedTuple):
    point: Floats
    box: Floats | None  # holds exactly one root; None if it is singular, or can't be enclosed


class Stages:
    def __init__(self, problem: Problem, system: System, start: Floats, budget: Budget) -> None:
        self.problem, self.system, self.budget = problem, system, budget
        self.workspace = workspace_for(system, problem.opaques, values_at(problem, start))
        self.ranges: Ranges = new_ranges(
            system, np.repeat(self.workspace.values[:, None], 2, axis=1)
        )
        self._blocks: dict[int, Block] = {}

    def block(self, number: int) -> Block:
        if number not in self._blocks:
            opaques = self.problem.opaques
            self._blocks[number] = Block(self.system, number, self.workspace, opaques, self.budget)
        return self._blocks[number]

    def nodes(self, number: int) -> Indices:
        own = self.system.blocks[number]
        return self.system.tape[own["tape"] : own["last"]]

    def enclosed(self, block: Block, point: Floats) -> Root:
        """The point must be a root to rounding."""
        targets = block.pairs["target"][:, None] + np.outer(2 * block.pairs["slack"], [-1, 1])
        return Root(point, enclosed_root(block, point, self.ranges, targets))


def pairs_of(
    problem: Problem,
    origin: Origin,
    table: Records,
    places: Indices,
    unknowns: Indices,
    bounds: Floats,
) -> Records:
    """The label of each is its place in this table of conditions."""
    factors = abs(origin.scaling_factors(Kind.VARIABLE))
    factors = inherited_scales(
        problem, np.where((0 < factors) & (factors < np.inf), factors, np.nan)
    )
    sizes = typical_sizes(problem, factors, *bounds)
    pairs, equations = np.zeros(len(places), PAIR), table[places]
    pairs["root"], pairs["target"] = equations["node"], equations["lower"]
    pairs["row"], pairs["variable"], pairs["carried"] = places, unknowns, NONE
    pairs["slack"] = problem.rows["error"][equations["row"]]
    pairs["lower"], pairs["upper"], pairs["size"] = (own[unknowns] for own in (*bounds, sizes))
    return pairs
