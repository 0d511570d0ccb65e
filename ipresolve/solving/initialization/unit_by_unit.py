"""Going through the units along the flow, as a hand-written routine does.

A unit is solved once its inlets are known. Where it has too few equations, such as a splitter whose
shares depend on what comes later, some values are held. Where it has too many, some are left out.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy

from ipresolve.formats.pyomo.flowsheet import Streams
from ipresolve.nlp.derivatives import Derivatives
from ipresolve.nlp.symbolic import Symbolic
from ipresolve.numerics.block import Block
from ipresolve.numerics.continuation import homotopy
from ipresolve.numerics.equations import Subsystem
from ipresolve.numerics.newton import RootResult, newton, undamped
from ipresolve.numerics.rank import LeastNorm
from ipresolve.problem.graph import NONE, NONLINEAR, Floats, Indices, Mask, degrees, indices, prune
from ipresolve.problem.incidence import incidence
from ipresolve.solving.initialization.blocks import SquareSystem
from ipresolve.solving.initialization.cold_start import ColdStart, Effort
from ipresolve.solving.initialization.ladder import Ladder
from ipresolve.solving.initialization.likeness import keeping_signs
from ipresolve.solving.initialization.sequence import Sequence
from ipresolve.structure.matching import cheapest_partial_matching
from ipresolve.structure.pattern import Pattern, with_short_indices

_UNDAMPED_STEPS = 20
_BETWEEN_UNITS = -2  # in place of a row's unit
# The costs of holding a value that was set, a state, a stream's property, a zero, and any other.
_HOLDING_COSTS, _DEFAULT_HOLDING_COST = [100, 300, 500, 400], 200
_LINEAR_ROW_COST, _NONLINEAR_ROW_COST = 200, 300  # the costs of leaving a row out


def unit_by_unit(cold: ColdStart, square: SquareSystem, block: Block) -> Iterator[RootResult]:
    if cold.streams is None or len(np.unique(cold.streams.units[block.variables])) < 2:
        return
    block = square.with_loose_bounds(block)
    start = _Tour(cold, cold.streams, square, block).point()
    block = keeping_signs(cold, block, start)
    block.pairs["size"] = block.sizes = np.maximum(abs(np.nan_to_num(start)), block.sizes)
    yield newton(block, start, _UNDAMPED_STEPS, control=undamped)
    yield newton(block, start)
    yield homotopy(block, start)


class _Tour:
    """One sequential-modular pass through a block's units. Rows and unknowns are the block's."""

    def __init__(
        self, cold: ColdStart, streams: Streams, square: SquareSystem, block: Block
    ) -> None:
        self._cold, self._square, self._block = cold, square, block
        self._pattern, self._upstream = block.marked_pattern(), Upstream(cold, streams)
        pattern, unknowns = self._pattern, block.variables
        self._units, self._is_state = streams.units[unknowns], cold.is_state[unknowns]
        places = indices(len(square.given) + 1)
        places[unknowns] = np.arange(block.width)
        self._targets = places[
            streams.targets[square.reduced.conditions["row"][block.pairs["row"]]]
        ]

        first = self._units[pattern.columns[pattern.start[:-1]]]
        spans = np.bincount(pattern.rows, self._units[pattern.columns] != first[pattern.rows]) > 0
        self._owners = np.where(spans | (self._targets != NONE), _BETWEEN_UNITS, first)
        self._is_inlet = np.isin(unknowns, streams.targets)
        # Plain constraints may feed a unit that no arc does.
        is_tied = np.isin(
            np.arange(block.width), pattern.columns[(spans & (self._targets == NONE))[pattern.rows]]
        )
        fed = streams.units[streams.targets[streams.targets != NONE]]
        self._is_inlet |= is_tied & self._is_state & ~np.isin(self._units, fed)

        self._is_known = square.system.stages[: len(square.given)] < block.number
        self._is_guessed, self._is_used = np.zeros((2, block.width), bool)
        is_property = np.isin(streams.homes[unknowns], streams.homes[cold.is_state])
        sorts = [cold.is_set[unknowns], self._is_state, is_property, square.given[unknowns] == 0]
        self._holding = np.select(sorts, _HOLDING_COSTS, _DEFAULT_HOLDING_COST)
        self._stays = cold.is_set[unknowns]  # rather than borrow a value

    def point(self) -> Floats:
        block, values = self._block, self._square.workspace.values
        values[block.variables] = self._square.starts[block.variables]
        self._borrow(np.flatnonzero(self._is_state))
        self._stays = self._stays | self._upstream.balance(self._square, block, self._pattern)
        waiting = dict.fromkeys(self._units[np.argsort(block.variables)].tolist(), 0)
        for turn in range(1, len(waiting) + 1):
            waiting |= {unit: turn for unit in self._pass_on() if unit in waiting}
            del waiting[unit := self._next(waiting)]
            self._run(unit)
        self._close_the_loops()
        return block.point

    def _pass_on(self) -> Iterator[int]:
        """Pass what is known on to the inlets that it feeds, and yield their units."""
        while True:
            unmet = self._pattern.only(self._is_open[self._pattern.columns])
            rows = np.flatnonzero(
                (self._owners == _BETWEEN_UNITS) & ~self._is_used & (unmet.lengths == 1)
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
        """Return a unit that lacks no inlet, or else the one that was fed last."""
        is_lacking = self._is_inlet & self._is_open & ~self._cold.is_set[self._block.variables]
        lacking = set(self._units[is_lacking].tolist())
        return min(waiting, key=lambda unit: (unit in lacking, -waiting[unit]))

    def _run(self, unit: int) -> None:
        unknowns, is_in_unit = self._block.variables, self._units == unit
        self._borrow(torn := np.flatnonzero(is_in_unit & self._is_open & self._is_inlet))
        self._is_known[unknowns[torn]] = self._is_guessed[torn] = True
        is_open, rows = is_in_unit & self._is_open, np.flatnonzero(self._owners == unit)
        self._borrow(columns := np.flatnonzero(is_open))
        pattern, holding = self._pattern.take(rows).with_columns(is_open), self._holding[columns]
        is_linear = np.bincount(pattern.rows, ~pattern.marked, len(rows)) == 0
        leaving = np.where(is_linear, _LINEAR_ROW_COST, _NONLINEAR_ROW_COST)
        costs = np.where(pattern.marked, 1.0, 2.0)
        chosen, solved = cheapest_partial_matching(pattern, costs, leaving, holding)
        self._solve(rows[chosen], columns[solved])
        self._is_known[unknowns[columns]] = self._is_guessed[np.delete(columns, solved)] = True

    def _close_the_loops(self) -> None:
        """Replace the guesses by what has since come round."""
        rows = np.flatnonzero((self._owners == _BETWEEN_UNITS) & ~self._is_used)
        columns = np.flatnonzero(self._is_guessed)
        pattern = self._pattern.take(rows).with_columns(self._is_guessed)
        costs = np.where(self._targets[rows][pattern.rows] == columns[pattern.columns], 1.0, 5.0)
        alone = (np.full(len(members), _LINEAR_ROW_COST) for members in (rows, columns))
        chosen, solved = cheapest_partial_matching(pattern, costs, *alone)
        self._solve(rows[chosen], columns[solved])

    @property
    def _is_open(self) -> Mask:
        return ~self._is_known[self._block.variables]

    def _borrow(self, columns: Indices) -> None:
        block, values = self._block, self._square.workspace.values
        wanted = block.variables[columns[~self._stays[columns]]]
        self._upstream.lend(values, wanted, self._is_known | self._cold.is_set)
        values[block.variables] = np.clip(block.point, block.lower, block.upper)

    def _solve(self, rows: Indices, columns: Indices) -> None:
        if len(rows):
            pairs, sizes = self._block.paired(rows, columns), abs(self._block.point[columns])
            pairs["size"] = np.where(sizes > 0, sizes, pairs["size"])
            Sequence(self._square.for_these_alone(pairs), Ladder(Effort.BRIEF)).sweep()
        self._is_known[self._block.variables[columns]] = self._is_used[rows] = True


_AGAINST_THE_FLOW = 100.0  # the length of such a step, where one upstream has 1
_SET_VALUE_WEIGHT = 1e-2  # the scale of a value that someone has set, beside a default's


class Upstream:
    """Guesses a state from the nearest stream upstream, and the flows from their balances."""

    def __init__(self, cold: ColdStart, streams: Streams) -> None:
        self._cold, self._streams = cold, streams
        raw = Symbolic.of(cold.raw).raw  # in which a fixed feed is still a variable
        pattern = incidence(raw.graph, raw.rows["node"], len(raw.variables))
        self._states = states = pattern.only(cold.is_state[pattern.columns])
        kinds, first = cold.kinds[states.columns], states.start[states.rows]
        self._is_plain = np.bincount(states.rows, kinds != kinds[first], len(raw.rows)) == 0
        """By row: it has one kind of state at most, as a mass balance or a pressure drop does."""

    def lend(self, values: Floats, wanted: Indices, is_known: Mask) -> None:
        """Give each of these variables the value of the nearest like one, if one is known."""
        kinds, homes = self._cold.kinds, self._streams.homes
        for home in np.unique(homes[wanted]).tolist():
            distances = scipy.sparse.csgraph.dijkstra(self._distances, indices=home)[homes]
            borrowers = wanted[homes[wanted] == home]
            lenders = np.flatnonzero(is_known & np.isin(kinds, kinds[borrowers]) & (kinds != NONE))
            lenders = lenders[np.argsort(distances[lenders], kind="stable")]
            nearest = indices(kinds.max() + 2)
            nearest[kinds[lenders[::-1]]] = lenders[::-1]
            found = nearest[kinds[borrowers]]
            is_lent = (found != NONE) & (
                self._cold.is_state[borrowers] | (distances[found] < np.inf)
            )
            values[borrowers[is_lent]] = values[found[is_lent]]

    def balance(self, square: SquareSystem, block: Block, pattern: Pattern) -> Mask:
        """Move the values as little as the simplest rows need. Return which unknowns are flows.

        The main line has the most variables, so a split keeps it full and draws little off.
        """
        cold, unknowns = self._cold, block.variables
        problem, is_state = square.reduced.problem, cold.is_state[unknowns]
        is_plain = self._is_plain[square.reduced.conditions["row"][block.pairs["row"]]]
        is_linear = degrees(problem.graph)[block.roots] != NONLINEAR
        states = np.bincount(pattern.rows, is_state[pattern.columns], block.width)
        is_sum = (is_plain & is_linear & (states > 2))[pattern.rows] & is_state[pattern.columns]
        is_flow = np.isin(cold.kinds[unknowns], cold.kinds[unknowns[pattern.columns[is_sum]]])
        flows = np.bincount(pattern.rows, is_flow[pattern.columns], block.width)
        is_share = (flows == 2) & (pattern.lengths == 3)
        is_used = is_plain & (flows == states) & (is_linear | is_share)
        if is_flow.any():
            self._nudge(square, block, is_used, np.unique(pattern.columns[is_used[pattern.rows]]))
        return is_flow

    def _nudge(self, square: SquareSystem, block: Block, rows: Mask, columns: Indices) -> None:
        """Meet these of its rows by the least relative move of these unknowns, keeping signs."""
        cold, unknowns, values = self._cold, block.variables, square.workspace.values
        problem, point, roots = (
            square.reduced.problem,
            values[: len(square.given)],
            block.roots[rows],
        )
        graph, places = prune(problem.graph, roots, len(point))
        bounds = np.zeros((2, len(point)))
        bounds[:, unknowns] = (
            np.where(point[unknowns] > 0, block.lower.clip(0), block.lower),
            block.upper,
        )
        equations = Subsystem(
            Derivatives(replace(problem, graph=graph), places[roots]),
            block.pairs["target"][rows],
            unknowns[columns],
            point,
            bounds,
            np.where(point != 0, abs(point), 1),
        )
        equations.weights = np.where(cold.is_set[unknowns[columns]], _SET_VALUE_WEIGHT, 1)
        equations.scales_by_bound_gap, equations.floor = True, 1e-6
        values[unknowns[columns]] = newton(equations, equations.start, factorise=LeastNorm()).point

    @cached_property
    def _distances(self) -> "scipy.sparse.csr_array":
        """The distances between blocks that declare states: within a unit, and back along arcs."""
        (_, homes, units, targets), states = self._streams, self._states
        states = states.only((self._is_plain | (targets != NONE))[states.rows])
        count, declarers = homes.max() + 1, homes[states.columns]
        shared = states._replace(columns=declarers, width=count).matrix().astype(float)
        ways, unit_of = (shared.T @ shared).tocoo(), indices(count)
        unit_of[homes] = units
        ends = targets[states.rows]
        arcs = (homes[ends].astype(np.int64) * count + declarers)[ends != NONE]
        is_up = np.isin(ways.row.astype(np.int64) * count + ways.col, arcs)
        ways.data = np.where(is_up | (unit_of[ways.row] == unit_of[ways.col]), 1, _AGAINST_THE_FLOW)
        return with_short_indices(ways.tocsr())
