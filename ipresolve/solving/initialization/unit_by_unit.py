"""Going through the units along the flow, as a hand-written routine does.

A unit is solved once its inlets are known. Where it has too few equations, such as a splitter whose
shares depend on what comes later, some values are held. Where it has too many, some are left out.
"""

from collections.abc import Iterator

import numpy as np

from ipresolve.formats.pyomo.flowsheet import Streams
from ipresolve.numerics.block import Block
from ipresolve.numerics.continuation import homotopy
from ipresolve.numerics.newton import RootResult, newton, undamped
from ipresolve.problem.graph import NONE, Floats, Indices, Mask, indices
from ipresolve.solving.initialization.blocks import Blocks
from ipresolve.solving.initialization.cold_start import ColdStart
from ipresolve.solving.initialization.effort import Effort
from ipresolve.solving.initialization.ladder import Ladder
from ipresolve.solving.initialization.sequence import Sequence
from ipresolve.solving.initialization.states import keeping_signs
from ipresolve.solving.initialization.upstream import Upstream
from ipresolve.structure.matching import cheapest_partial_matching

_BOLD_STEPS = 20
_BETWEEN = -2  # in place of a row's unit
# The costs of holding a value that was set, a state, a stream's property, a zero, and any other.
_HOLDING, _OF_A_DEFAULT = [100, 300, 500, 400], 200
_OF_LINEAR, _OF_NONLINEAR = 200, 300  # the costs of leaving a row out


def unit_by_unit(cold: ColdStart, plan: Blocks, block: Block) -> Iterator[RootResult]:
    if cold.streams is None or len(np.unique(cold.streams.units[block.variables])) < 2:
        return
    block = plan.off_its_solution(block)
    start = _Tour(cold, cold.streams, plan, block).point()
    block = keeping_signs(cold, block, start)
    block.pairs["size"] = block.sizes = np.maximum(abs(np.nan_to_num(start)), block.sizes)
    yield newton(block, start, _BOLD_STEPS, control=undamped)
    yield newton(block, start)
    yield homotopy(block, start)


class _Tour:
    """Rows and unknowns are numbered as in the block."""

    def __init__(self, cold: ColdStart, streams: Streams, plan: Blocks, block: Block) -> None:
        self._cold, self._plan, self._block = cold, plan, block
        self._pattern, self._upstream = block.marked_pattern(), Upstream(cold, streams)
        pattern, own = self._pattern, block.variables
        self._units, self._is_state = streams.units[own], cold.is_state[own]
        places = indices(len(plan.given) + 1)
        places[own] = np.arange(block.width)
        self._targets = places[streams.targets[plan.reduced.conditions["row"][block.pairs["row"]]]]

        first = self._units[pattern.columns[pattern.start[:-1]]]
        spans = np.bincount(pattern.rows, self._units[pattern.columns] != first[pattern.rows]) > 0
        self._owners = np.where(spans | (self._targets != NONE), _BETWEEN, first)
        self._is_inlet = np.isin(own, streams.targets)
        # Plain constraints may feed a unit that no arc does.
        is_tied = np.isin(
            np.arange(block.width), pattern.columns[(spans & (self._targets == NONE))[pattern.rows]]
        )
        fed = streams.units[streams.targets[streams.targets != NONE]]
        self._is_inlet |= is_tied & self._is_state & ~np.isin(self._units, fed)

        self._is_known = plan.system.stages[: len(plan.given)] < block.number
        self._is_guessed, self._is_used = np.zeros((2, block.width), bool)
        is_property = np.isin(streams.homes[own], streams.homes[cold.is_state])
        sorts = [cold.is_set[own], self._is_state, is_property, plan.given[own] == 0]
        self._holding = np.select(sorts, _HOLDING, _OF_A_DEFAULT)
        self._stays = cold.is_set[own]  # rather than borrow a value

    def point(self) -> Floats:
        block, values = self._block, self._plan.workspace.values
        values[block.variables] = self._plan.starts[block.variables]
        self._borrow(np.flatnonzero(self._is_state))
        self._stays = self._stays | self._upstream.balance(self._plan, block, self._pattern)
        waiting = dict.fromkeys(self._units[np.argsort(block.variables)].tolist(), 0)
        for turn in range(1, len(waiting) + 1):
            waiting |= {unit: turn for unit in self._pass_on() if unit in waiting}
            del waiting[unit := self._next(waiting)]
            self._run(unit)
        self._close_the_loops()
        return block.point

    def _pass_on(self) -> Iterator[int]:
        """What is known, to the inlets that it feeds. Yield their units."""
        while True:
            unmet = self._pattern.only(self._is_open[self._pattern.columns])
            rows = np.flatnonzero(
                (self._owners == _BETWEEN) & ~self._is_used & (unmet.lengths == 1)
            )
            columns, targets = unmet.columns[unmet.start[rows]], self._targets[rows]
            is_forward = np.where(targets == NONE, self._is_inlet[columns], targets == columns)
            columns, firsts = np.unique(columns[is_forward], return_index=True)
            if len(columns) == 0:
                return
            self._borrow(columns)
            self._solve(rows[is_forward][firsts], columns)
            yield from self._units[columns].tolist()

    def _next(self, waiting: dict[int, int]) -> int:
        """One that lacks no inlet, or else the one that was fed last."""
        is_lacking = self._is_inlet & self._is_open & ~self._cold.is_set[self._block.variables]
        lacking = set(self._units[is_lacking].tolist())
        return min(waiting, key=lambda unit: (unit in lacking, -waiting[unit]))

    def _run(self, unit: int) -> None:
        own, is_own = self._block.variables, self._units == unit
        self._borrow(torn := np.flatnonzero(is_own & self._is_open & self._is_inlet))
        self._is_known[own[torn]] = self._is_guessed[torn] = True
        is_open, rows = is_own & self._is_open, np.flatnonzero(self._owners == unit)
        self._borrow(columns := np.flatnonzero(is_open))
        pattern, holding = self._pattern.take(rows).with_columns(is_open), self._holding[columns]
        is_linear = np.bincount(pattern.rows, ~pattern.marked, len(rows)) == 0
        leaving = np.where(is_linear, _OF_LINEAR, _OF_NONLINEAR)
        costs = np.where(pattern.marked, 1.0, 2.0)
        chosen, solved = cheapest_partial_matching(pattern, costs, leaving, holding)
        self._solve(rows[chosen], columns[solved])
        self._is_known[own[columns]] = self._is_guessed[np.delete(columns, solved)] = True

    def _close_the_loops(self) -> None:
        """The guesses give way to what has since come round."""
        rows = np.flatnonzero((self._owners == _BETWEEN) & ~self._is_used)
        columns = np.flatnonzero(self._is_guessed)
        pattern = self._pattern.take(rows).with_columns(self._is_guessed)
        costs = np.where(self._targets[rows][pattern.rows] == columns[pattern.columns], 1.0, 5.0)
        alone = (np.full(len(own), _OF_LINEAR) for own in (rows, columns))
        chosen, solved = cheapest_partial_matching(pattern, costs, *alone)
        self._solve(rows[chosen], columns[solved])

    @property
    def _is_open(self) -> Mask:
        return ~self._is_known[self._block.variables]

    def _borrow(self, columns: Indices) -> None:
        block, values = self._block, self._plan.workspace.values
        wanted = block.variables[columns[~self._stays[columns]]]
        self._upstream.lend(values, wanted, self._is_known | self._cold.is_set)
        values[block.variables] = np.clip(block.point, block.lower, block.upper)

    def _solve(self, rows: Indices, columns: Indices) -> None:
        if len(rows):
            pairs, sizes = self._block.paired(rows, columns), abs(self._block.point[columns])
            pairs["size"] = np.where(sizes > 0, sizes, pairs["size"])
            Sequence(self._plan.for_these_alone(pairs), Ladder(Effort.BRIEF)).sweep()
        self._is_known[self._block.variables[columns]] = self._is_used[rows] = True
