"""The largest matching of marked entries that closes no cycle, with the cycles added lazily."""

import itertools
import math
import threading
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ipresolve.runtime.arrays import Floats, Indices, Mask
from ipresolve.runtime.budget import Budget
from ipresolve.structure.matching import UNMATCHED, dependencies, triangular_blocks
from ipresolve.structure.pattern import Pattern
from ipresolve.structure.tearing.block import TearingBlock
from ipresolve.structure.tearing.elimination import (
    ANY,
    FREE,
    eliminate,
    graph_of,
    order_of,
    transposed,
)
from ipresolve.structure.tearing.heuristics import walk

# By less than this, a violated constraint isn't worth another round.
_MIN_VIOLATION = 0.05
# Handing HiGHS the program cannot be cut short.
_SETUP_SECONDS_PER_ENTRY = 5e-6
_MILP_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "threads": 1,
    "presolve": "off",
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 0.9,
}
# The objective is an integer, so its bound is rounded down, but not because of rounding errors.
_INTEGRALITY_SLACK = 1e-3
_JOIN_SECONDS = 0.05


def integer_program(block: TearingBlock, budget: Budget) -> None:
    if block.solved or budget.seconds <= _SETUP_SECONDS_PER_ENTRY * len(block.pattern.columns):
        return
    program = _Program(block.pattern, budget)
    relaxed = True
    while not block.solved and not budget.exhausted:
        if relaxed:
            values, most = program.packing.relax(budget)
        else:
            values, most = program.packing.solve(program.variables_of(block.tears), budget)
        block.lower = int(max(block.lower, block.pattern.width - most))
        if values is None or block.solved:
            return
        matching = program.matching_of(values)
        block.offer(program.repair(matching, block.lower))
        if block.solved:
            return
        # Linear programs are far cheaper, so they find the cycles for as long as they can.
        relaxed = program.forbid_cycles(matching, values)


class _Side:
    """A side is the columns or the rows, with the entries and the variables of each."""

    def __init__(self, lines: Pattern, line_of: Indices, crossing: Indices) -> None:
        self.variables = np.argsort(line_of, kind="stable")
        self.start = np.searchsorted(line_of[self.variables], np.arange(lines.shape[0] + 1))
        # Cycles are short, and lists then beat NumPy.
        self._entries = _lists(lines.start, lines.columns)
        self._variables, self._crossing = _lists(self.start, self.variables), crossing.tolist()

    def constraint(self, cycle: list[int]) -> Indices:
        """Return variables, the cycle's and more, whose sum must be less than the cycle's length.

        Rows that each hold two of its columns cannot give them all, as none could be the first.
        The same goes for the transpose.
        """
        counts = Counter(other for line in cycle for other in self._entries[line])
        candidates = (variable for line in cycle for variable in self._variables[line])
        return np.array(sorted(each for each in candidates if counts[self._crossing[each]] > 1))


class _Program:
    """The integer program has a variable for each marked entry."""

    def __init__(self, pattern: Pattern, budget: Budget) -> None:
        self.pattern, self.graph, self.budget = pattern, graph_of(pattern), budget
        self.random = np.random.default_rng(0)
        by_row = pattern.only(pattern.marked)
        self.rows, self.columns = by_row.rows, by_row.columns
        column_side = _Side(transposed(pattern), self.columns, self.rows)
        self.sides = column_side, _Side(pattern, self.rows, self.columns)
        self.packing = Packing(len(self.rows))
        for side in self.sides:
            self.packing.limit(side.start, side.variables, np.ones(len(side.start) - 1))

    def variables_of(self, tears: Mask) -> Mask:
        order, matching = order_of(self.graph, tears), np.full(self.graph.height, UNMATCHED)
        matching[order.rows] = order.columns
        return matching[self.rows] == self.columns

    def matching_of(self, values: Floats) -> Indices:
        """Round the values to a matching greedily, from the largest down."""
        matching, taken = np.full(self.graph.height, UNMATCHED), set()
        chosen = np.argsort(-values, kind="stable")[: np.count_nonzero(values > _MIN_VIOLATION)]
        for row, column in zip(self.rows[chosen], self.columns[chosen].tolist(), strict=True):
            if matching[row] == UNMATCHED and column not in taken:
                matching[row] = column
                taken.add(column)
        return matching

    def repair(self, matching: Indices, lower: int) -> Mask:
        """Return tears that break the matching's cycles."""
        matched = matching[self.pattern.rows] == self.pattern.columns
        unused = eliminate(graph_of(self.pattern._replace(marked=matched)), ANY, FREE).unused
        return walk(self.graph, unused[self.graph.height :], lower, self.random, self.budget)

    def forbid_cycles(self, matching: Indices, values: Floats) -> bool:
        """Add the constraints of the matching's cycles that the values violate, if any."""
        found: dict[bytes, tuple[Indices, int]] = {}
        for rows in _shortest_cycles(self.pattern, matching, self.budget):
            for side, lines in zip(self.sides, (matching[rows].tolist(), rows), strict=True):
                variables = side.constraint(lines)
                if values[variables].sum() > len(rows) - 1 + _MIN_VIOLATION:
                    found[variables.tobytes()] = variables, len(rows) - 1
        if found:
            sums, limits = zip(*found.values(), strict=True)
            start = np.cumsum([0, *map(len, sums)])
            self.packing.limit(start, np.concatenate(sums), np.array(limits))
        return bool(found)


def _shortest_cycles(pattern: Pattern, matching: Indices, budget: Budget) -> Iterator[list[int]]:
    """Yield the rows of short cycles, until each row that lies on a cycle has been on one."""
    needs, blocks = dependencies(pattern, matching), triangular_blocks(pattern, matching)
    in_block = blocks[needs.rows] == blocks[needs.columns]
    needs = needs.only(in_block & (needs.rows != needs.columns))
    heads = _lists(needs.start, needs.columns)
    covered: set[int] = set()
    for row in np.flatnonzero(needs.lengths).tolist():
        if budget.exhausted:
            return
        if row not in covered:
            cycle = _cycle_through(row, heads)
            covered.update(cycle)
            yield cycle


def _cycle_through(first: int, heads: list[list[int]]) -> list[int]:
    """Find a shortest cycle through a row of a strong component, by breadth-first search."""
    parents: dict[int, int] = {}
    queue = [first]
    for row in queue:
        for head in heads[row]:
            if head not in parents:
                parents[head] = row
                queue.append(head)
        if first in parents:
            break
    cycle = [parents[first]]
    while cycle[-1] != first:
        cycle.append(parents[cycle[-1]])
    return cycle


def _lists(start: Indices, values: Indices) -> list[list[int]]:
    flat = values.tolist()
    return [flat[first:end] for first, end in itertools.pairwise(start.tolist())]


class MilpResult(NamedTuple):
    values: Floats | None
    most: float  # A proven bound on the sum, or infinity.


class Packing:
    """Maximise the sum of binary variables with HiGHS, under limits on the sums of some."""

    def __init__(self, size: int) -> None:
        import highspy

        self._highs: Any = highspy.Highs()
        self._statuses = highspy.HighsModelStatus
        for name, value in _MILP_OPTIONS.items():
            self._highs.setOptionValue(name, value)
        self._all = np.arange(size, dtype=np.int32)
        self._highs.addVars(size, np.zeros(size), np.ones(size))
        self._highs.changeColsCost(size, self._all, -np.ones(size))
        self._highs.changeColsIntegrality(size, self._all, np.ones(size, np.uint8))
        self._highs.HandleUserInterrupt = True

    def limit(self, start: Indices, variables: Indices, limits: Indices) -> None:
        """Add rows, whose variables are given in CSR form."""
        sides = np.full(len(limits), -np.inf), limits.astype(float)
        entries = start[:-1].astype(np.int32), variables.astype(np.int32), np.ones(len(variables))
        self._highs.addRows(len(limits), *sides, len(variables), *entries)

    def relax(self, budget: Budget) -> MilpResult:
        """Solve the linear relaxation."""
        self._highs.setOptionValue("solve_relaxation", True)
        # The limit of a linear program counts the time of all earlier solves too.
        has_ended = self._run(budget, self._highs.getRunTime())
        if not has_ended or self._highs.getModelStatus() != self._statuses.kOptimal:
            return MilpResult(None, math.inf)
        most = _integer_bound(self._highs.getInfo().objective_function_value)
        return MilpResult(self._values(), most)

    def solve(self, start: Mask, budget: Budget) -> MilpResult:
        self._highs.setOptionValue("solve_relaxation", False)
        self._highs.setSolution(len(start), self._all, start.astype(float))
        sound = self._statuses.kOptimal, self._statuses.kTimeLimit
        if not self._run(budget, 0.0) or self._highs.getModelStatus() not in sound:
            return MilpResult(None, math.inf)
        values = self._values() if self._highs.getSolution().value_valid else None
        most = _integer_bound(self._highs.getInfo().mip_dual_bound)
        # A solve that was cut before it began may report no true bound.
        return MilpResult(values, most if most >= start.sum() else math.inf)

    def _values(self) -> Floats:
        return np.array(self._highs.getSolution().col_value)

    def _run(self, budget: Budget, seconds_before: float) -> bool:
        """Run HiGHS, and return whether it ended in time. If not, it must not be used again.

        HiGHS fixes its number of workers once for each calling thread. So a thread of our own
        leaves other users their choice, and leaves this one free to notice Ctrl-C.
        """
        self._highs.setOptionValue("time_limit", seconds_before + budget.seconds)
        worker = threading.Thread(target=self._highs.run)
        worker.start()
        try:
            while worker.is_alive() and not budget.exhausted:
                worker.join(min(budget.seconds, _JOIN_SECONDS))
            worker.join(_JOIN_SECONDS)
        except BaseException:
            self._highs.cancelSolve()
            raise
        if worker.is_alive():
            self._highs.cancelSolve()
            return False
        return True


def _integer_bound(objective: float) -> float:
    return math.floor(_INTEGRALITY_SLACK - objective) if math.isfinite(objective) else math.inf
