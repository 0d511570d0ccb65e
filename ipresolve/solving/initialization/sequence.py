"""Solving a system's blocks one after another, and going back where a wrong root is to blame."""

from functools import cached_property
from itertools import chain, combinations, islice, product

import numpy as np

from ipresolve.numerics.block import Block
from ipresolve.numerics.dense import MAX_DENSE_WIDTH, solve_in_turn
from ipresolve.numerics.search import has_run_away, is_far_out, is_same_root, roots_near
from ipresolve.numerics.system import block_dependencies
from ipresolve.problem.graph import NONE, Floats, Mask
from ipresolve.runtime.budget import OutOfTime
from ipresolve.runtime.progress import announce
from ipresolve.solving.heuristics import is_on
from ipresolve.solving.initialization.blocks import SquareSystem
from ipresolve.solving.initialization.cold_start import Effort
from ipresolve.solving.initialization.ladder import NEWTON, BlockResult, Ladder, Unfinished
from ipresolve.structure.matching import reached_from
from ipresolve.structure.pattern import Pattern

GOING_BACK = "another root, for a later block's sake"
_BLOCKS_PER_BATCH = 2000  # between looks at the budget
_MOST_FUTILE_SEARCHES = 20  # for an uncollapsed root, in a row. Then roots are taken as they come.
_MOST_SUSPECTS, _MOST_TRIALS = 12, 48


class Sequence:
    """One pass through the blocks, with the method that has solved each."""

    def __init__(self, square: SquareSystem, ladder: Ladder) -> None:
        self.square, self.ladder, self.count = square, ladder, len(square.system.blocks)
        self.methods: list[str | None] = [None] * self.count  # None where a block is unsolved
        self.failures: dict[int, BlockResult] = {}
        self.is_out_of_time = False
        self._matrix, self._searches_left = np.empty(MAX_DENSE_WIDTH**2), _MOST_FUTILE_SEARCHES

    def run(self, goes_on: bool) -> None:
        """Solve the blocks. With `goes_on`, a failure stops only those that need its unknowns."""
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
                        and is_on(GOING_BACK)
                        and self._go_back(number, is_cut_off)
                    ):
                        del self.failures[number]
                    elif not goes_on:
                        return
                    else:
                        later = reached_from(self._dependencies.transposed(), np.array([number]))
                        is_cut_off[:-1] |= later
                number += 1
        except OutOfTime as error:
            if isinstance(error, Unfinished) and not self.failures:
                self.failures[self.methods.index(None)] = error.result
            self.is_out_of_time = True

    def sweep(self) -> None:
        """Solve the blocks from guessed inputs. One that fails passes on its closest point."""
        number = 0
        while number < self.count:
            number = self.advance(number, self.count, self.ladder)[0] + 1

    def advance(self, number: int, end: int, ladder: Ladder) -> tuple[int, BlockResult | None]:
        """Solve a range of blocks. Return where it stops, and the result if that block failed."""
        square = self.square
        while number < end:
            if square.budget.exhausted:
                raise OutOfTime
            announce(f"block {number + 1:,} of {self.count:,}")
            last = min(end, number + _BLOCKS_PER_BATCH)
            stop = solve_in_turn(square.system, number, last, square.workspace, self._matrix)
            stop = self._first_runaway(number, stop)
            self.methods[number:stop], number = [NEWTON] * (stop - number), stop
            if number < last:
                result = ladder.climb(square, block := square.block(number))
                if (
                    result.method is None
                    and self._may_turn_negative(block)
                    and square.stops_presuming(number)
                ):
                    square.workspace.values[block.variables] = square.given[block.variables]
                    continue
                self.methods[number] = result.method
                if result.method is None:
                    return number, result
                if result.is_improved or block.collapsed(result.point):
                    self._note_collapse(result.is_improved)
                number += 1
        return end, None

    def _may_turn_negative(self, block: Block) -> bool:
        """Return whether all has been tried to keep its states positive."""
        return self.ladder.effort is not Effort.QUICK or block.is_linear or block.width == 1

    def _first_runaway(self, first: int, end: int) -> int:
        """Return the first of these blocks that has run away, or `end`. Later ones are reset."""
        if first == end:
            return end
        square, system, values = self.square, self.square.system, self.square.workspace.values
        pairs = system.pairs[system.blocks[first]["first"] : system.blocks[end - 1]["end"]]
        unknowns = pairs["variable"]
        far = np.unique(system.stages[unknowns[is_far_out(pairs, values[unknowns])]])
        for number in far[self._widths[far] > 1].tolist():
            if has_run_away(block := square.block(number), block.point):
                later = unknowns[system.stages[unknowns] > number]
                values[later] = square.given[later]
                return number
        return end

    def _note_collapse(self, is_improved: bool) -> None:
        """Give up on collapses in time: an absent component leaves a zero in every block."""
        self._searches_left = _MOST_FUTILE_SEARCHES if is_improved else self._searches_left - 1
        if self._searches_left == 0:
            self.square.system.blocks["is_choosy"] &= self._widths > MAX_DENSE_WIDTH

    def _may_go_back(self, failed: int) -> bool:
        least = Effort.QUICK if self._widths[failed] <= MAX_DENSE_WIDTH else Effort.FULL
        return self.ladder.effort >= least

    def _go_back(self, failed: int, is_cut_off: Mask) -> bool:
        """Try other roots of the blocks that it needs, as few at a time as will do."""
        square, values = self.square, self.square.workspace.values
        saved, methods = values.copy(), self.methods.copy()
        others, unknowns = self._other_roots(failed), square.block(failed).variables
        groups = chain.from_iterable(combinations(others, size) for size in (1, 2, 3))
        trials = (
            dict(zip(group, roots, strict=True))
            for group in groups
            for roots in product(*(others[number] for number in group))
        )
        quick = Ladder(Effort.LEAST, self.ladder.start_up)
        try:
            for trial in islice(trials, _MOST_TRIALS):
                values[:], values[unknowns] = saved, square.given[unknowns]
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
        """Put a block at this root, even if it has collapsed."""
        block = self.square.block(number)
        self.square.workspace.values[block.variables] = root
        self.square.system.blocks["is_choosy"][number] = False

    def _repeat(self, first: int, last: int, is_cut_off: Mask, ladder: Ladder) -> bool:
        stops = [*(first + np.flatnonzero(is_cut_off[first:last])).tolist(), last + 1]
        runs = zip([first, *(stop + 1 for stop in stops)], stops, strict=False)
        return all(self.advance(begin, end, ladder)[1] is None for begin, end in runs)

    def _other_roots(self, failed: int) -> dict[int, list[Floats]]:
        """Return the other roots of the blocks that a failed one needs, the nearest block first."""
        is_suspect = reached_from(self._dependencies, np.array([failed])) & (
            self._widths <= MAX_DENSE_WIDTH
        )
        is_suspect &= ~self.square.system.blocks["is_linear"]
        kinds, found = self.square.kinds_in(failed), {}
        for number in np.flatnonzero(is_suspect[:failed])[::-1][:_MOST_SUSPECTS].tolist():
            if NONE not in kinds and self.square.kinds_in(number) == kinds:
                continue  # It is an earlier step in time, and the future doesn't choose the past.
            root = (block := self.square.block(number)).point
            try:
                found[number] = [
                    x for x in roots_near(block, root) if not is_same_root(block, x, root)
                ]
            finally:
                block.evaluate_stage(root)
        return {number: roots for number, roots in found.items() if roots}

    @cached_property
    def _dependencies(self) -> Pattern:
        return block_dependencies(self.square.system, len(self.square.given))

    @cached_property
    def _widths(self) -> np.ndarray:
        return self.square.system.blocks["end"] - self.square.system.blocks["first"]
