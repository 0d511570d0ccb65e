"""The largest matching of marked entries that closes no cycle, with the cycles added lazily."""

import itertools
from collections import Counter
from collections.abc import Iterator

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
from ipresolve.structure.tearing.highs import Packing

# By less than this, a violated constraint isn't worth another round.
_VIOLATION = 0.05
# Handing HiGHS the program cannot be cut short.
_SETUP_SECONDS_PER_ENTRY = 5e-6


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
    """The columns or the rows, with the entries and the variables of each."""

    def __init__(self, lines: Pattern, own: Indices, crossing: Indices) -> None:
        self.variables = np.argsort(own, kind="stable")
        self.start = np.searchsorted(own[self.variables], np.arange(lines.shape[0] + 1))
        # Cycles are short, and lists then beat NumPy.
        self._entries = _lists(lines.start, lines.columns)
        self._variables, self._crossing = _lists(self.start, self.variables), crossing.tolist()

    def constraint(self, cycle: list[int]) -> Indices:
        """Variables that sum to less than the cycle's length: its own, and more.

        Rows that each hold two of its columns cannot give them all, as none could be the first.
        The same goes for the transpose.
        """
        counts = Counter(other for line in cycle for other in self._entries[line])
        candidates = (variable for line in cycle for variable in self._variables[line])
        return np.array(sorted(each for each in candidates if counts[self._crossing[each]] > 1))


class _Program:
    """Has a variable for each marked entry."""

    def __init__(self, pattern: Pattern, budget: Budget) -> None:
        self.pattern, self.graph, self.budget = pattern, graph_of(pattern), budget
        self.random = np.random.default_rng(0)
        by_row = pattern.only(pattern.marked)
        self.rows, self.columns = by_row.rows, by_row.columns
        self.sides = (
            _Side(transposed(pattern), self.columns, self.rows),
            _Side(pattern, self.rows, self.columns),
        )
        self.packing = Packing(len(self.rows))
        for side in self.sides:
            self.packing.limit(side.start, side.variables, np.ones(len(side.start) - 1))

    def variables_of(self, tears: Mask) -> Mask:
        order, matching = order_of(self.graph, tears), np.full(self.graph.height, UNMATCHED)
        matching[order.rows] = order.columns
        return matching[self.rows] == self.columns

    def matching_of(self, values: Floats) -> Indices:
        """Round greedily, from the largest value down."""
        matching, taken = np.full(self.graph.height, UNMATCHED), set()
        chosen = np.argsort(-values, kind="stable")[: np.count_nonzero(values > _VIOLATION)]
        for row, column in zip(self.rows[chosen], self.columns[chosen].tolist(), strict=True):
            if matching[row] == UNMATCHED and column not in taken:
                matching[row] = column
                taken.add(column)
        return matching

    def repair(self, matching: Indices, lower: int) -> Mask:
        """Tears that break the matching's cycles."""
        matched = matching[self.pattern.rows] == self.pattern.columns
        unused = eliminate(graph_of(self.pattern._replace(marked=matched)), ANY, FREE).unused
        return walk(self.graph, unused[self.graph.height :], lower, self.random, self.budget)

    def forbid_cycles(self, matching: Indices, values: Floats) -> bool:
        """Add the constraints of the matching's cycles that the values violate, if any."""
        found: dict[bytes, tuple[Indices, int]] = {}
        for rows in _shortest_cycles(self.pattern, matching, self.budget):
            for side, lines in zip(self.sides, (matching[rows].tolist(), rows), strict=True):
                variables = side.constraint(lines)
                if values[variables].sum() > len(rows) - 1 + _VIOLATION:
                    found[variables.tobytes()] = variables, len(rows) - 1
        if found:
            sums, limits = zip(*found.values(), strict=True)
            start = np.cumsum([0, *map(len, sums)])
            self.packing.limit(start, np.concatenate(sums), np.array(limits))
        return bool(found)


def _shortest_cycles(pattern: Pattern, matching: Indices, budget: Budget) -> Iterator[list[int]]:
    """The rows of short cycles, until each row that lies on a cycle has been on one."""
    needs, blocks = dependencies(pattern, matching), triangular_blocks(pattern, matching)
    needs = needs.only(
        (blocks[needs.rows] == blocks[needs.columns]) & (needs.rows != needs.columns)
    )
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
    """By breadth-first search, in a strong component."""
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
