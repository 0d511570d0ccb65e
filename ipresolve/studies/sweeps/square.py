"""Newton's method on a family whose equations determine its unknowns."""

import numpy as np

from ipresolve.equations.block import Block
from ipresolve.equations.factors import inverse
from ipresolve.equations.linearise import new_pad
from ipresolve.equations.newton import newton_step
from ipresolve.equations.system import PAIR, in_stages
from ipresolve.formats.origin import Kind, inherited_scales
from ipresolve.problem.evaluate import evaluate
from ipresolve.problem.graph import Floats, indices
from ipresolve.runtime.budget import Budget
from ipresolve.structure.matching import maximum_matching
from ipresolve.studies.initialization.starts import typical_sizes
from ipresolve.studies.sweeps.family import Family
from ipresolve.studies.sweeps.task import Task

_MOST_STEPS = 10  # More would no longer be near the neighbour, and might reach any root.
_WIDEST = 50_000  # unknowns; a factorisation can't be stopped
_SINGULAR = 1e11  # the size of the scaled inverse
_CLOSE = 1e-11  # scaled residuals, at which rounding may keep a row from counting as met


class Square:
    """All equations are one block, since a single sparse factorisation is then quickest.

    Unknowns that they leave free keep their values, if no objective has a say in them.
    """

    def __init__(
        self, task: Task, family: Family, equations: np.ndarray, unknowns: np.ndarray
    ) -> None:
        self._problem = problem = family.reduced.problem
        table, pairs = family.reduced.conditions[equations], np.zeros(len(equations), PAIR)
        factors = inherited_scales(problem, abs(task.origin.scaling_factors(Kind.VARIABLE)))
        sizes = typical_sizes(problem.variables["start"], factors, *problem.proven_bounds())
        pairs["root"], pairs["target"] = table["node"], table["lower"]
        pairs["variable"], pairs["size"] = unknowns, sizes[unknowns]
        self._system = in_stages(problem.graph, pairs, indices(len(pairs), 0), len(sizes))

    @classmethod
    def of(cls, task: Task, family: Family) -> "Square | None":
        equations, variables = family.equations, family.reduced.problem.variables
        count = family.is_unknown.sum()
        if not 0 < len(equations) <= count <= _WIDEST or (
            family.has_goal and len(equations) < count
        ):
            return None
        if (variables["integer"] & family.is_unknown).any():
            return None
        pattern = family.pattern.take(equations)
        unknowns = maximum_matching(pattern.only(family.is_unknown[pattern.columns]))
        return cls(task, family, equations, unknowns) if (unknowns >= 0).all() else None

    def solve(self, start: Floats, limits: Floats) -> tuple[Floats | None, int]:
        """A root, if there is one nearby, and the number of steps."""
        block = self._block_at(start := np.clip(start, *limits))
        block = block.within(*limits[:, block.variables])
        point, linear = start[block.variables], block.linearised()
        for steps in range(_MOST_STEPS + 1):
            if linear.is_root or (steps and linear.miss < _CLOSE):
                start[block.variables] = point
                return start, steps
            if steps == _MOST_STEPS or (point := newton_step(block, point, linear)) is None:
                break
            linear = block.linearised()
        return None, steps

    def is_isolated(self, root: Floats) -> bool:
        """Whether the equations leave no choice there. An input may have switched one off."""
        block = self._block_at(root)
        if (solve := inverse(block, block.linearised().entries)) is None:
            return False
        return bool(abs(solve(np.random.default_rng(0).random(block.width))).max() < _SINGULAR)

    def _block_at(self, point: Floats) -> Block:
        problem = self._problem
        pad = new_pad(self._system, evaluate(problem.graph, problem.opaques, point))
        return Block(self._system, 0, pad, problem.opaques, Budget())
