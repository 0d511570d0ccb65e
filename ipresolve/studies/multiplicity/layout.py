"""A block in bordered block lower triangular form: what each step guesses, solves and checks."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ipresolve.numerics.block import Block
from ipresolve.numerics.fitting import Window, window_of
from ipresolve.numerics.linearise import workspace_for
from ipresolve.numerics.system import System, in_stages, system_of
from ipresolve.problem.graph import NONE, Indices, as_indices, indices
from ipresolve.structure.frontal import FrontalSweep
from ipresolve.structure.matching import cheapest_matching
from ipresolve.structure.pattern import Pattern

_EARLIER_STEPS_IN_WINDOW = 3
# The costs of an unknown that is solved for, that is guessed, and that is guessed without bounds.
_SOLVED_COST, _GUESSED_COST, _UNBOUNDED_COST = 1, 100, 100_000
_PAST_SAMPLE_SIZE = 16  # earlier unknowns that stand for a point's past


class StageStep(NamedTuple):
    """One step of a sweep. Rows and unknowns are given by their places in the block."""

    rows: Indices
    added: Indices  # the unknowns that no earlier step has
    guessed: Indices  # of those added
    blocks: Indices  # of the forward system, which give the others
    tape: Indices  # the nodes under its rows
    closes: bool  # it has rows that its unknowns can't satisfy
    window: Window  # the rows and unknowns of the latest steps
    front: Indices  # the unknowns so far that it adds, or that later rows hold
    past: Indices  # a sample of the other unknowns so far
    border: int


@dataclass
class StageLayout:
    forward: System
    steps: list[StageStep]


def pivots_of(block: Block, sweep: FrontalSweep) -> Indices:
    """Return, by unknown, the row of its step that gives it, or NONE if it must be guessed."""
    row_steps, column_steps = _steps_of(sweep)
    entries = block.pattern.only(row_steps[block.rows] == column_steps[block.columns])
    entries, unknowns = entries.transposed(), np.arange(block.width)
    # After its rows, each unknown has a last resort of its own.
    rows = np.insert(entries.columns, entries.start[1:], block.width + unknowns)
    guesses = np.where(np.isfinite(block.upper - block.lower), _GUESSED_COST, _UNBOUNDED_COST)
    costs = np.insert(np.full(len(entries.columns), _SOLVED_COST), entries.start[1:], guesses)
    start = as_indices(entries.start + np.arange(block.width + 1))
    choices = Pattern(start, rows, np.zeros(len(rows), bool), 2 * block.width)
    matched = cheapest_matching(choices, costs)
    return np.where(matched < block.width, matched, NONE)


def banded_block(block: Block, sweep: FrontalSweep, variable_count: int) -> Block:
    """Reorder the block by the sweep. Its Jacobian is then a band, unless it has hubs."""
    pairs, labels = block.paired(sweep.rows, sweep.columns), indices(block.width, 0)
    system = in_stages(block.system.graph, pairs, labels, variable_count)
    workspace = workspace_for(system, block.opaques, block.workspace.values)
    return Block(system, 0, workspace, block.opaques, block.budget)


def layout_of(block: Block, sweep: FrontalSweep, variable_count: int) -> StageLayout:
    pivots, (row_steps, column_steps) = pivots_of(block, sweep), _steps_of(sweep)
    solved = np.flatnonzero(pivots != NONE)
    forward = system_of(block.system.graph, block.paired(pivots[solved], solved), variable_count)
    needed_until = indices(block.width)
    np.maximum.at(needed_until, block.columns, row_steps[block.rows])
    row_edges, column_edges = np.append(0, sweep.row_ends), np.append(0, sweep.column_ends)
    steps = []
    for number, border in enumerate(sweep.borders.tolist()):
        row, row_end = row_edges[number : number + 2]
        first, end = column_edges[number : number + 2]
        rows, added, seen = sweep.rows[row:row_end], sweep.columns[first:end], sweep.columns[:end]
        is_guessed, back = pivots[added] == NONE, max(0, number - _EARLIER_STEPS_IN_WINDOW)
        recent = sweep.rows[row_edges[back] : row_end], seen[column_edges[back] :]
        is_front = (needed_until[seen] > number) | (column_steps[seen] >= number - (first == end))
        step = StageStep(
            rows,
            added,
            added[is_guessed],
            as_indices(np.unique(forward.stages[block.variables[added[~is_guessed]]])),
            window_of(block, rows, added).tape if len(added) else indices(0),
            len(rows) > (~is_guessed).sum(),
            window_of(block, *recent),
            _spread(seen[is_front], 2 * _PAST_SAMPLE_SIZE),
            _spread(seen[~is_front], _PAST_SAMPLE_SIZE),
            border,
        )
        steps.append(step)
    return StageLayout(forward, steps)


def _steps_of(sweep: FrontalSweep) -> tuple[Indices, Indices]:
    """Return the step of each row, and that of each column."""
    rows = np.searchsorted(sweep.row_ends, np.argsort(sweep.rows), side="right")
    return rows, np.searchsorted(sweep.column_ends, np.argsort(sweep.columns), side="right")


def _spread(places: Indices, most: int) -> Indices:
    """Pick up to `most` by the golden ratio, so that they play different parts in their steps."""
    if len(places) <= most:
        return places
    shares = np.arange(most) * (np.sqrt(5) - 1) / 2 % 1
    return places[np.unique((shares * len(places)).astype(int))]
