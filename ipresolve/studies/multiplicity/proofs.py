"""The leaves of branch and prune for each block, on a budget."""

import math
from collections.abc import Iterator

import numpy as np

from ipresolve.numerics.block import Block
from ipresolve.numerics.dense import WIDEST
from ipresolve.numerics.interval_newton import new_scratch
from ipresolve.presolve.tighten.bounds import Propagated
from ipresolve.presolve.tighten.propagate import PropagationLimits, new_network
from ipresolve.presolve.tighten.revise import new_revision
from ipresolve.problem.graph import Floats
from ipresolve.runtime.budget import OutOfTime
from ipresolve.studies.multiplicity.prune import DEPTH, WORK, Leaf, Prover, contract_box, next_leaf
from ipresolve.studies.multiplicity.stages import Stages

_FULL_WIDTH = 10  # a wider block gets less of the work, since its boxes are too many anyway
_AFTER_FAILING = 0.03  # of that, for the same block on a later branch
_PER_CALL = 500_000
_DEPTH_PER_UNKNOWN, _MOST_DOUBTFUL = 200, 2000


class Proofs:
    def __init__(self, stages: Stages, propagated: Propagated, work: float) -> None:
        system, cells = stages.system, propagated.box
        effort = PropagationLimits(0, stages.problem.slack)
        network = new_network(system.graph, propagated.conditions, effort, None, 0)
        whole = np.stack([cells["lower"], cells["upper"]], axis=1)
        scratch = new_scratch(min(WIDEST, len(stages.workspace.slots)))
        revision = new_revision(system.graph)
        self._prover = Prover(system, network, revision, whole, stages.ranges, scratch)
        self._stages, self._work, self._failed = stages, work, set[int]()
        constants = system.stages < 0
        stages.ranges.values[constants] = whole[constants]

    def contracted(self, block: Block, box: Floats | None = None) -> Floats | None:
        """What propagation leaves of the box, or of the bounds, and None if that is nothing."""
        box = self._prover.whole[block.variables] if box is None else box.copy()
        return box if contract_box(self._prover, block.number, box, np.zeros(2, np.int64)) else None

    def enter(self, block: Block, box: Floats) -> bool:
        """Give the stage its ranges over a root's box. False if a bound or a row refutes it."""
        if self.contracted(block, box) is None:
            return False
        nodes = self._stages.nodes(block.number)
        cells, ranges = self._prover.network.box[nodes], self._stages.ranges.values
        ranges[nodes, 0], ranges[nodes, 1] = cells["lower"], cells["upper"]
        return True

    def leaves(self, block: Block, box: Floats) -> Iterator[tuple[Floats | None, bool]]:
        """Each with whether it holds exactly one root. The last is None if the budget ends."""
        stack = np.empty((_DEPTH_PER_UNKNOWN * block.width, block.width, 2))
        stack[0], counts, doubtful = box, np.array([1, 0], np.int64), 0
        allowed = self._work * min(1.0, (_FULL_WIDTH / block.width) ** 1.5)
        allowed *= _AFTER_FAILING if block.number in self._failed else 1
        while counts[DEPTH] > 0:
            if block.budget.exhausted:
                raise OutOfTime
            if counts[WORK] >= allowed or doubtful > _MOST_DOUBTFUL:
                self._failed.add(block.number)
                yield None, False
                return
            until = math.ceil(min(counts[WORK] + _PER_CALL, allowed))
            if (leaf := next_leaf(self._prover, block.number, stack, counts, until)) != Leaf.NONE:
                doubtful += leaf == Leaf.DOUBTFUL
                yield stack[counts[DEPTH]].copy(), leaf == Leaf.SINGLE
