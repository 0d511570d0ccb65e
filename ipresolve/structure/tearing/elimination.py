"""Removing rows and columns by their counts, in linear time.

This is the two-sided ordering to lower Hessenberg form. Limits on the counts that it may pick
make it one-sided, or leave only the steps that cost nothing.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ipresolve.runtime.arrays import Indices, Mask
from ipresolve.runtime.kernels.decorators import compiled, kernel
from ipresolve.structure.pattern import Pattern
from ipresolve.structure.triangular import BlockOrder

# Limits on a count: pick nothing, pick only what costs nothing, or pick anything.
NEVER, FREE, ANY = -1, 1, 2**30
_NO_LINE = -1


class BipartiteGraph(NamedTuple):
    """This is a pattern with its transpose. Its lines are the rows, and then the columns."""

    start: Indices
    neighbours: Indices
    marked: Mask
    marks: Indices  # How many marked entries each line has.
    height: int

    @property
    def size(self) -> int:
        return len(self.marks)


class Elimination(NamedTuple):
    order: BlockOrder
    active: Mask
    unused: Mask  # The lines without a pivot.


class _EliminationState(NamedTuple):
    """Active lines wait in stacks, one for each count and side."""

    active: Mask
    counts: Indices
    marks: Indices
    limits: Indices
    tops: Indices
    below: Indices
    lines: Indices
    cursor: Indices  # The number of pushes, and the lowest stack that may hold a line.


def transposed(pattern: Pattern) -> Pattern:
    """Transpose by counting, which on large patterns is several times as fast as sorting."""
    parts = pattern.marked, pattern.columns, pattern.start
    matrix = scipy.sparse.csr_array(parts, shape=pattern.shape).tocsc()
    return Pattern(matrix.indptr, matrix.indices, matrix.data, pattern.shape[0])


def graph_of(pattern: Pattern) -> BipartiteGraph:
    height, other = pattern.shape[0], transposed(pattern)
    start = np.concatenate([pattern.start, other.start[1:] + len(pattern.columns)], dtype=np.int64)
    neighbours = np.concatenate([pattern.columns + height, other.columns], dtype=np.int32)
    marked = np.concatenate([pattern.marked, other.marked])
    filled, marks = np.flatnonzero(np.diff(start)), np.zeros(len(start) - 1, np.int32)
    marks[filled] = np.add.reduceat(marked, start[filled], dtype=np.int32)
    return BipartiteGraph(start, neighbours, marked, marks, height)


def eliminate(
    graph: BipartiteGraph,
    row_limit: int,
    column_limit: int,
    ties: Indices | None = None,
    guesses: Indices | None = None,
) -> Elimination:
    """Pick lines of the least count while the limits allow, and else give up the next guess.

    Ties go to the line that changed last, and then to the later one in `ties`.
    """
    counts, pushes = np.diff(graph.start).astype(np.int32), graph.size + len(graph.marked) // 2
    highest = min(max(row_limit, column_limit), counts.max(initial=0))
    state = _EliminationState(
        np.ones(graph.size, bool),
        counts,
        graph.marks.copy(),
        np.array([row_limit, column_limit], np.int64),
        np.full(2 * highest + 2, _NO_LINE, np.int32),
        np.empty(pushes, np.int32),
        np.empty(pushes, np.int32),
        np.zeros(2, np.int64),
    )
    ties = np.arange(graph.size) if ties is None else ties
    guesses = np.empty(0) if guesses is None else guesses
    pivots = np.empty((graph.size // 2, 2), np.int32)
    pivots = pivots[: _run(graph, state, ties.astype(np.int32), guesses.astype(np.int32), pivots)]
    unused = np.ones(graph.size, bool)
    unused[pivots.ravel()] = False
    # Rows fill the order from its front, and columns from its back.
    by_row = pivots[:, 0] < graph.height
    rows = np.append(pivots[:, 0][by_row], pivots[:, 1][~by_row][::-1])
    columns = np.append(pivots[:, 1][by_row], pivots[:, 0][~by_row][::-1])
    return Elimination(BlockOrder(rows, columns - np.int32(graph.height)), state.active, unused)


def order_of(graph: BipartiteGraph, tears: Mask) -> BlockOrder:
    """Return the order that follows from these tears, skipping any that are already determined."""
    return eliminate(graph, FREE, NEVER, guesses=np.flatnonzero(tears) + graph.height).order


@kernel
def _run(
    graph: BipartiteGraph,
    state: _EliminationState,
    ties: Indices,
    guesses: Indices,
    pivots: Indices,
) -> int:
    for position in range(len(ties)):
        _push(state, ties[position], graph.height)
    found = guessed = 0
    while True:
        line = _pop(state)
        if line == _NO_LINE:
            if guessed == len(guesses):
                return found
            _remove(graph, state, guesses[guessed])
            guessed += 1
            continue
        has_pivot = state.marks[line] > 0
        _remove(graph, state, line)
        if has_pivot:
            for entry in range(graph.start[line], graph.start[line + 1]):
                other = graph.neighbours[entry]
                if graph.marked[entry] and state.active[other]:
                    pivots[found, 0], pivots[found, 1] = line, other
                _remove(graph, state, other)
            found += 1


@compiled
def _remove(graph: BipartiteGraph, state: _EliminationState, line: int) -> None:
    if state.active[line]:
        state.active[line] = False
        for entry in range(graph.start[line], graph.start[line + 1]):
            other = graph.neighbours[entry]
            if state.active[other]:
                state.counts[other] -= 1
                state.marks[other] -= graph.marked[entry]
                _push(state, other, graph.height)


@compiled
def _push(state: _EliminationState, line: int, height: int) -> None:
    side = 0 if line < height else 1
    # A line that can have no pivot goes at once, and takes nothing with it.
    count = state.counts[line] if state.marks[line] > 0 else 0
    if count <= state.limits[side]:
        stack, place = 2 * count + side, state.cursor[0]
        state.lines[place], state.below[place] = line, state.tops[stack]
        state.tops[stack] = place
        state.cursor[0] += 1
        if stack < state.cursor[1]:
            state.cursor[1] = stack


@compiled
def _pop(state: _EliminationState) -> int:
    while state.cursor[1] < len(state.tops):
        place = state.tops[state.cursor[1]]
        if place == _NO_LINE:
            state.cursor[1] += 1
        else:
            state.tops[state.cursor[1]] = state.below[place]
            # Counts only fall, so a line is gone before its older places come up.
            if state.active[state.lines[place]]:
                return state.lines[place]
    return _NO_LINE
