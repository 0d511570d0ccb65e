"""Solving the blocks of a plan one after another, and going back where a wrong root is to blame."""

from functools import cached_property
from itertools import chain, combinations, islice, product

import numpy as np

from ipresolve.numerics.block import Block
from ipresolve.numerics.dense import MAX_DENSE_WIDTH, solve_in_turn
from ipresolve.numerics.search import has_run_away, is_far_out, is_same_root, roots_near
from ipresolve.numerics.system import block_dependencies
from ipresolve.problem.graph import Floats, Mask
from ipresolve.runtime.clock import OutOfTime
from ipresolve.runtime.progress import announce
from ipresolve.solving.heuristics import is_on
from ipresolve.solving.initialization.blocks import Blocks
from ipresolve.solving.initialization.effort import Effort
from ipresolve.solving.initialization.ladder import NEWTON, BlockResult, Ladder, Unfinished
from ipresolve.structure.matching import reached_from
from ipresolve.structure.pattern import Pattern

GOING_BACK = "another root, for a later block's sake"
_BATCH = 2000  # blocks, between looks at the clock
_PATIENCE = 20  # collapsed roots in a row that stay the best, before all are taken as they come
_SUSPECTS, _TRIALS = 12, 48


class Sequence:
    def __init__(self, plan: Blocks, ladder: Ladder) -> None:
        self.plan, self.ladder, self.count = plan, ladder, len(plan.system.blocks)
        self.methods: list[str | None] = [None] * self.count  # None where a block is unsolved
        self.failures: dict[int, BlockResult] = {}
        self.is_out_of_time = False
        self._matrix, self._patience = np.empty(MAX_DENSE_WIDTH**2), _PATIENCE

    def run(self, goes_on: bool) -> None:
        """With `goes_on`, a failure stops only the blocks that need its unknowns."""
        number, is_cut_off = 0, np.zeros(self.count + 1, bool)
        is_cut_off[-1] = True
        try:
            while number < self.count:
                end = number + int(is_cut_off[number:].argmax())
                number, failure = self.advance(number, end, self.ladder)
                if failure:
                    self.failures[number] = failure
                    if (
                        self._may_go_back(number)
                        and is_on("going back")
                        and self._go_back(number, is_cut_off)
                    ):
                        del self.failures[number]
                    elif not goes_on:
                        return
                    else:
                        later = reached_from(self._needs.transposed(), np.array([number]))
                        is_cut_off[:-1] |= later
                number += 1
        except OutOfTime as error:
            if isinstance(error, Unfinished) and not self.failures:
                self.failures[self.methods.index(None)] = error.verdict
            self.is_out_of_time = True

    def sweep(self) -> None:
        """From guessed values: a block that can't take them passes on the closest that it comes."""
        number = 0
        while number < self.count:
            number = self.advance(number, self.count, self.ladder)[0] + 1

    def advance(self, number: int, end: int, ladder: Ladder) -> tuple[int, BlockResult | None]:
        """From the current values. Return where it stops, and the verdict if that block failed."""
        plan = self.plan
        while number < end:
            if plan.budget.exhausted:
                raise OutOfTime
            announce(f"block {number + 1:,} of {self.count:,}")
            last = min(end, number + _BATCH)
            stop = solve_in_turn(plan.system, number, last, plan.workspace, self._matrix)
            stop = self._first_runaway(number, stop)
            self.methods[number:stop], number = [NEWTON] * (stop - number), stop
            if number < last:
                verdict = ladder.climb(plan, block := plan.block(number))
                if (
                    verdict.method is None
                    and self._may_turn(block)
                    and plan.stops_presuming(number)
                ):
                    plan.workspace.values[block.variables] = plan.given[block.variables]
                    continue
                self.methods[number] = verdict.method
                if verdict.method is None:
                    return number, verdict
                if verdict.is_improved or block.collapsed(verdict.point):
                    self._note_collapse(verdict.is_improved)
                number += 1
        return end, None

    def _may_turn(self, block: Block) -> bool:
        """Whether its states may turn negative, once all has been tried to keep them positive."""
        return self.ladder.effort is not Effort.FIRST or block.is_linear or block.width == 1

    def _first_runaway(self, first: int, end: int) -> int:
        """Among these solved blocks, or else `end`. Those after it get their starts back."""
        if first == end:
            return end
        plan, system, values = self.plan, self.plan.system, self.plan.workspace.values
        pairs = system.pairs[system.blocks[first]["first"] : system.blocks[end - 1]["end"]]
        unknowns = pairs["variable"]
        far = np.unique(system.stages[unknowns[is_far_out(pairs, values[unknowns])]])
        for number in far[self._widths[far] > 1].tolist():
            if has_run_away(block := plan.block(number), block.point):
                later = unknowns[system.stages[unknowns] > number]
                values[later] = plan.given[later]
                return number
        return end

    def _note_collapse(self, is_improved: bool) -> None:
        """A component that is absent leaves a zero in each block of a long chain."""
        self._patience = _PATIENCE if is_improved else self._patience - 1
        if self._patience == 0:
            self.plan.system.blocks["is_choosy"] &= self._widths > MAX_DENSE_WIDTH

    def _may_go_back(self, failed: int) -> bool:
        least = Effort.FIRST if self._widths[failed] <= MAX_DENSE_WIDTH else Effort.FULL
        return self.ladder.effort >= least

    def _go_back(self, failed: int, is_cut_off: Mask) -> bool:
        """Try other roots of the blocks that it needs, as few at a time as will do."""
        plan, values = self.plan, self.plan.workspace.values
        saved, methods = values.copy(), self.methods.copy()
        others, own = self._other_roots(failed), plan.block(failed).variables
        groups = chain.from_iterable(combinations(others, size) for size in (1, 2, 3))
        trials = (
            dict(zip(group, roots, strict=True))
            for group in groups
            for roots in product(*(others[number] for number in group))
        )
        quick = Ladder(Effort.LEAST, self.ladder.start_up)
        try:
            for trial in islice(trials, _TRIALS):
                values[:], values[own] = saved, plan.given[own]
                for number, root in trial.items():
                    self._insist_on(number, root)
                if self._repeat(min(trial), failed, is_cut_off, quick):
                    for number in trial:
                        self.methods[number] = GOING_BACK
                    saved, methods = values.copy(), self.methods
                    return True
            return False
        finally:
            values[:], self.methods = saved, methods

    def _insist_on(self, number: int, root: Floats) -> None:
        """Even if it has collapsed."""
        block = self.plan.block(number)
        self.plan.workspace.values[block.variables] = root
        self.plan.system.blocks["is_choosy"][number] = False

    def _repeat(self, first: int, last: int, is_cut_off: Mask, ladder: Ladder) -> bool:
        stops = [*(first + np.flatnonzero(is_cut_off[first:last])).tolist(), last + 1]
        runs = zip([first, *(stop + 1 for stop in stops)], stops, strict=False)
        return all(self.advance(begin, end, ladder)[1] is None for begin, end in runs)

    def _other_roots(self, failed: int) -> dict[int, list[Floats]]:
        """By block, the nearest first."""
        is_suspect = reached_from(self._needs, np.array([failed])) & (
            self._widths <= MAX_DENSE_WIDTH
        )
        is_suspect &= ~self.plan.system.blocks["is_linear"]
        found = {}
        for number in np.flatnonzero(is_suspect[:failed])[::-1][:_SUSPECTS].tolist():
            root = (block := self.plan.block(number)).point
            try:
                found[number] = [
                    x for x in roots_near(block, root) if not is_same_root(block, x, root)
                ]
            finally:
                block.evaluate_stage(root)
        return {number: roots for number, roots in found.items() if roots}

    @cached_property
    def _needs(self) -> Pattern:
        return block_dependencies(self.plan.system, len(self.plan.given))

    @cached_property
    def _widths(self) -> np.ndarray:
        return self.plan.system.blocks["end"] - self.plan.system.blocks["first"]
