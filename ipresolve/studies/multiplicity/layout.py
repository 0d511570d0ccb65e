"""A block in bordered block lower triangular form: what each step guesses, solves and checks."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ipresolve.numerics.block import Block
from ipresolve.numerics.linearise import workspace_for
from ipresolve.numerics.system import System, in_stages, system_of
from ipresolve.numerics.window import Window, window_of
from ipresolve.problem.graph import NONE, Indices, as_indices, indices
from ipresolve.structure.frontal import FrontalSweep
from ipresolve.structure.matching import cheapest_matching
from ipresolve.structure.pattern import Pattern

HISTORY = 3  # earlier steps in a window
# The costs of an unknown that is solved for, that is guessed, and that is guessed without bounds.
_SOLVED, _GUESSED, _UNBOUNDED = 1, 100, 100_000
_SKETCH = 16  # earlier unknowns that stand for a point's past


class StageStep(NamedTuple):
    rows: Indices  # all by place in the block
    brought: Indices
    guessed: Indices  # of those brought
    blocks: Indices  # of the forward system, which give the others
    tape: Indices  # the nodes under its rows
    closes: bool  # it has rows that its unknowns can't satisfy
    window: Window
    front: Indices  # the unknowns so far that it brings, or that later rows hold
    past: Indices  # some of the others
    border: int


@dataclass
class StageLayout:
    sweep: FrontalSweep
    forward: System
    steps: list[StageStep]


def pivots_of(block: Block, sweep: FrontalSweep) -> Indices:
    """By unknown: the row of its own step that gives it, or NONE if it must be guessed."""
    row_steps, column_steps = _steps_of(sweep)
    entries = block.pattern.only(row_steps[block.rows] == column_steps[block.columns])
    entries, own = entries.transposed(), np.arange(block.width)
    # After its rows, each unknown has a last resort of its own.
    rows = np.insert(entries.columns, entries.start[1:], block.width + own)
    guesses = np.where(np.isfinite(block.upper - block.lower), _GUESSED, _UNBOUNDED)
    costs = np.insert(np.full(len(entries.columns), _SOLVED), entries.start[1:], guesses)
    start = as_indices(entries.start + np.arange(block.width + 1))
    choices = Pattern(start, rows, np.zeros(len(rows), bool), 2 * block.width)
    matched = cheapest_matching(choices, costs)
    return np.where(matched < block.width, matched, NONE)


def in_order(block: Block, sweep: FrontalSweep, variable_count: int) -> Block:
    """The same equations, on the same values. Their Jacobian is now a band, unless it has hubs."""
    pairs, labels = block.paired(sweep.rows, sweep.columns), indices(block.width, 0)
    system = in_stages(block.system.graph, pairs, labels, variable_count)
    return Block(
        system,
        0,
        workspace_for(system, block.opaques, block.workspace.values),
        block.opaques,
        block.budget,
    )


def layout_of(block: Block, sweep: FrontalSweep, variable_count: int) -> StageLayout:
    pivots, (row_steps, column_steps) = pivots_of(block, sweep), _steps_of(sweep)
    solved = np.flatnonzero(pivots != NONE)
    forward = system_of(block.system.graph, block.paired(pivots[solved], solved), variable_count)
    needed_until = indices(block.width)
    np.maximum.at(needed_until, block.columns, row_steps[block.rows])
    row_edges, column_edges = np.append(0, sweep.row_ends), np.append(0, sweep.column_ends)
    steps = []
    for number, border in enumerate(sweep.borders.tolist()):
        (row, row_end), (first, end) = (
            own[number : number + 2] for own in (row_edges, column_edges)
        )
        rows, brought, seen = sweep.rows[row:row_end], sweep.columns[first:end], sweep.columns[:end]
        is_guessed, back = pivots[brought] == NONE, max(0, number - HISTORY)
        recent = sweep.rows[row_edges[back] : row_end], seen[column_edges[back] :]
        is_front = (needed_until[seen] > number) | (column_steps[seen] >= number - (first == end))
        past = seen[~is_front]
        steps.append(
            StageStep(
                rows,
                brought,
                brought[is_guessed],
                as_indices(np.unique(forward.stages[block.variables[brought[~is_guessed]]])),
                window_of(block, rows, brought).tape if len(brought) else indices(0),
                len(rows) > (~is_guessed).sum(),
                window_of(block, *recent),
                _spread(seen[is_front], 2 * _SKETCH),
                _spread(past, _SKETCH),
                border,
            )
        )
    return StageLayout(sweep, forward, steps)


def _steps_of(sweep: FrontalSweep) -> tuple[Indices, Indices]:
    """By row, and by column."""
    rows, columns = (
        np.searchsorted(ends, np.argsort(order), side="right")
        for order, ends in ((sweep.rows, sweep.row_ends), (sweep.columns, sweep.column_ends))
    )
    return rows, columns


def _spread(places: Indices, most: int) -> Indices:
    """By the golden ratio, so that they don't all play the same part in their steps."""
    if len(places) <= most:
        return places
    shares = np.arange(most) * (np.sqrt(5) - 1) / 2 % 1
    return places[np.unique((shares * len(places)).astype(int))]
