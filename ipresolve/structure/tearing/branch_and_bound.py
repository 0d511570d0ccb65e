"""Branch and bound over the Hessenberg forms, from whichever side has fewer branches.

A line is a row or a column, and a set of lines is a bit mask. The search asks whether an active
submatrix has a given number of pivots, and the answer is the set of their lines, or None.
"""

from collections.abc import Generator, Iterator
from typing import Any

import numpy as np

from ipresolve.runtime.budget import Budget
from ipresolve.structure.pattern import Pattern
from ipresolve.structure.tearing.block import TearingBlock
from ipresolve.structure.tearing.elimination import graph_of

# The sets take memory that is quadratic in the number of lines.
MAX_LINES = 16_000
_MEMO_BYTES = 200_000_000

# A question yields the questions that it depends on, so that Python's stack stays flat.
Question = Generator[Any, int | None, int | None]


def branch_and_bound(block: TearingBlock, budget: Budget) -> None:
    """Close the gap from both ends in turn, so that both have moved if the budget runs out."""
    height, width = block.pattern.shape
    if height + width > MAX_LINES or block.solved or budget.exhausted:
        return
    search = _BranchAndBound(block.pattern, budget)
    if budget.exhausted:
        return
    everything = (1 << height + width) - 1
    core, free, _ = search.simplify(everything, everything, search.rows)
    stacks: dict[int, list[Question]] = {}
    while not block.solved and not budget.exhausted:
        stacks = {
            allowed: stacks.get(allowed) or [search.ask(core, width - allowed - _n_pivots(free))]
            for allowed in (block.upper - 1, block.lower)
        }
        for allowed, stack in stacks.items():
            pivots = _advance(stack)
            if pivots is not None:
                tears = np.ones(width, bool)
                tears[list(_members((pivots | free) >> height))] = False
                block.offer(tears)
            elif not stack:
                block.lower = max(block.lower, allowed + 1)


def _advance(stack: list[Question]) -> int | None:
    """Work up to the next new question. The answer counts only once the stack is empty."""
    answer = None
    while stack:
        try:
            stack.append(stack[-1].send(answer))
            return None
        except StopIteration as end:
            stack.pop()
            answer = end.value
    return answer


class _BranchAndBound:
    def __init__(self, pattern: Pattern, budget: Budget) -> None:
        graph = graph_of(pattern)
        self.budget = budget
        self.rows = (1 << graph.height) - 1
        self.line_work = 20 + graph.size // 40
        self.entries: list[int] = []
        self.marked: list[int] = []
        for line in range(graph.size):
            if budget.exhausted:
                break
            budget.spend(10 * self.line_work)
            span = slice(graph.start[line], graph.start[line + 1])
            self.entries.append(_set_of(graph.neighbours[span], graph.size))
            self.marked.append(_set_of(graph.neighbours[span][graph.marked[span]], graph.size))
        # For each connected submatrix: the best pivots found, and the most that it can have.
        self.memo: dict[int, tuple[int, int]] = {}
        self.memo_size = _MEMO_BYTES // (200 + graph.size // 3)

    def ask(self, active: int, wanted: int) -> Question:
        """Find at least `wanted` pivots in a simplified submatrix, or answer None."""
        if wanted <= 0:
            return 0
        known = {active: self.memo[active]} if active in self.memo else self._components(active)
        parts = sorted(known, key=int.bit_count)
        possible, pivots = sum(most for _, most in known.values()), 0
        for part in parts:
            found, most = known[part]
            possible -= most
            needed = wanted - _n_pivots(pivots) - possible
            # The largest part has only to make up the rest. The others must give all they can.
            target = min(needed, most) if part == parts[-1] else most
            while target >= needed and _n_pivots(found) < target:
                answer = yield self._branch(part, target)
                if answer is None:
                    most = target = target - 1
                else:
                    found = answer
                self._remember(part, found, most)
            if _n_pivots(found) < needed:
                return None
            pivots |= found
        return pivots if _n_pivots(pivots) >= wanted else None

    def simplify(self, active: int, changed: int, side: int) -> tuple[int, int, int]:
        """Take the pivots that cost nothing, and drop the lines that can have none.

        Return the rest, the pivots, and what was still active when `side` first had no more.
        """
        entries, marked = self.entries, self.marked
        pivots, visits, after_side = 0, 0, None
        while changed := changed & active:
            waiting = changed & side
            if not waiting:
                after_side = active if after_side is None else after_side
                side = ~side
                continue
            line = waiting.bit_length() - 1
            changed ^= 1 << line
            held = entries[line] & active
            visits += 1
            if not marked[line] & active:
                active ^= 1 << line
                changed |= held
            elif held.bit_count() == 1:
                active ^= 1 << line | held
                pivots |= 1 << line | held
                changed |= entries[held.bit_length() - 1]
        self.budget.spend(visits * self.line_work)
        return active, pivots, active if after_side is None else after_side

    def _branch(self, active: int, wanted: int) -> Question:
        """Try each row as the first pivot's, or each column as the last one's."""
        rows, columns = (self._choices(active, side, wanted) for side in (self.rows, ~self.rows))
        side, choices = (self.rows, rows) if len(rows) <= len(columns) else (~self.rows, columns)
        tried: list[int] = []
        for _, line in choices:
            held = self.entries[line] & active
            # An earlier choice cost no more, and removed all that this one would.
            if any(not held & left for left in tried):
                continue
            changed = 0
            for other in _members(held):
                changed |= self.entries[other]
            rest, pivots, left = self.simplify(active & ~held, changed, side)
            tried.append(left)
            self.budget.spend(self.line_work * (held.bit_count() + len(tried) // 4))
            pivots |= 1 << line | 1 << (self.marked[line] & active).bit_length() - 1
            answer = yield self.ask(rest, wanted - _n_pivots(pivots))
            if answer is not None:
                return answer | pivots
        return None

    def _choices(self, active: int, side: int, wanted: int) -> list[tuple[int, int]]:
        """List the lines that waste no more than the other side can spare, the cheapest first."""
        spare = (active & ~side).bit_count() - wanted
        return sorted(choice for choice in self._costs(active, side) if choice[0] <= spare)

    def _costs(self, active: int, side: int) -> list[tuple[int, int]]:
        entries, lines = self.entries, active & side
        self.budget.spend(self.line_work * lines.bit_count())
        return [((entries[line] & active).bit_count() - 1, line) for line in _members(lines)]

    def _components(self, active: int) -> dict[int, tuple[int, int]]:
        """Return the connected components, each with its best pivots and its upper bound."""
        self.budget.spend(self.line_work * active.bit_count())
        known = {}
        while active:
            part = frontier = active & -active
            while frontier:
                reached = 0
                for line in _members(frontier):
                    reached |= self.entries[line]
                frontier = reached & active & ~part
                part |= frontier
            active ^= part
            known[part] = self.memo.get(part) or (0, self._pivot_bound(part))
            self._remember(part, *known[part])
        return known

    def _pivot_bound(self, active: int) -> int:
        """Bound the number of pivots by the least row count and the least column count."""
        return min(
            (active & ~side).bit_count() - min(self._costs(active, side))[0]
            for side in (self.rows, ~self.rows)
        )

    def _remember(self, active: int, found: int, most: int) -> None:
        if len(self.memo) >= self.memo_size:
            self.memo.clear()
        self.memo[active] = found, most


def _n_pivots(pivots: int) -> int:
    return pivots.bit_count() // 2


def _members(lines: int) -> Iterator[int]:
    while lines:
        line = lines.bit_length() - 1
        lines ^= 1 << line
        yield line


def _set_of(lines: np.ndarray, size: int) -> int:
    bits = np.zeros(size, bool)
    bits[lines] = True
    return int.from_bytes(np.packbits(bits, bitorder="little").tobytes(), "little")
