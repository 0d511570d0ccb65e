"""Taking a solution to full accuracy in the model as it was written, and verifying it there."""

from typing import NamedTuple

import numpy as np

from ipresolve.formats.origin import Origin
from ipresolve.numerics.enclose import enclose_tape
from ipresolve.numerics.newton import newton, polish_root
from ipresolve.numerics.system import in_stages
from ipresolve.problem.conditions import row_conditions
from ipresolve.problem.graph import Floats
from ipresolve.problem.problem import Problem
from ipresolve.problem.sparsity import declared_equations
from ipresolve.runtime.budget import Budget
from ipresolve.solving.judge.verdict import Judge
from ipresolve.structure.matching import maximum_matching, triangular_blocks
from ipresolve.studies.multiplicity.squareness import unknowns_of
from ipresolve.studies.multiplicity.stages import Stages, pairs_of

# Blocks are verified together up to this size: a box that is handed on grows, and all at once
# costs the square of the size.
_VERIFIED_GROUP_SIZE = 500
_WIDEST_VERIFIED_BOX = 1e-6  # of an unknown's value or size


class RefinedPoint(NamedTuple):
    values: Floats  # by variable; one that no row holds keeps the value that it had
    is_verified: bool
    widths: Floats  # of the box that holds its root, if it is verified


class Refiner:
    def __init__(self, original: Problem, origin: Origin, tolerance: float, budget: Budget) -> None:
        self._original, self._tolerance, variables = original, tolerance, original.variables
        self._judge = Judge(original)
        rows, pattern = declared_equations(original)
        rows, pattern = rows[pattern.lengths > 0], pattern.take(np.flatnonzero(pattern.lengths))
        ends = np.sort([variables["lower"], variables["upper"]], axis=0)
        self._bounds = np.where(variables["fixed"], variables["start"], ends)
        self._is_idle = ~unknowns_of(original) & (self._bounds[0] < self._bounds[1])
        matching = maximum_matching(pattern)
        pairs = pairs_of(original, origin, row_conditions(original), rows, matching, self._bounds)
        blocks = triangular_blocks(pattern, matching)
        groups = np.cumsum(np.bincount(blocks)) // _VERIFIED_GROUP_SIZE
        labels = np.unique(groups, return_inverse=True)[1][blocks]
        system = in_stages(original.graph, pairs, labels, len(variables))
        start = np.clip(np.nan_to_num(variables["start"]), *self._bounds)
        self._stages = Stages(original, system, start, budget)
        enclose_tape(system, 0, int((system.stages < 0).sum()), False, self._stages.ranges)

    def refined(self, values: Floats) -> RefinedPoint | None:
        """Polish and verify a point. Return None if it doesn't satisfy the model."""
        stages, is_verified = self._stages, True
        values, widths = np.clip(values, *self._bounds), np.zeros(len(values))
        for number in range(len(stages.system.blocks)):
            block = stages.block(number)
            point = values[block.variables]
            if (ending := newton(block, point, 5)).is_root:
                point = ending.point
            point = polish_root(block, point)
            box = stages.enclosed(block, point).box if is_verified else None
            most = _WIDEST_VERIFIED_BOX * np.maximum(abs(point), block.sizes)
            widths[block.variables] = np.inf if box is None else box[:, 1] - box[:, 0]
            is_verified = bool((widths[block.variables] <= most).all())
            block.evaluate_stage(point)
        values = stages.workspace.values[: len(values)].copy()
        violation = self._judge.violation(values)
        values = np.where(self._is_idle, self._original.variables["start"], values)
        is_feasible = violation.amount <= self._tolerance
        return RefinedPoint(values, is_verified, widths) if is_feasible else None
