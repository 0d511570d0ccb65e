"""Compiled solves and least-squares fits of many points of one block, shared among the cores."""

import math

import numpy as np

from ipresolve.nlp.chain import Workspace
from ipresolve.nlp.external.guard import guarded_and_timed
from ipresolve.numerics.banded import work_to_factorise
from ipresolve.numerics.block import Block
from ipresolve.numerics.dense import MAX_DENSE_WIDTH, solve_block, solve_from
from ipresolve.numerics.fitting import (
    FitOptions,
    Window,
    evaluate_window,
    fit_points,
    new_buffers,
    store_responses,
)
from ipresolve.numerics.linearise import run_tape, workspace_for
from ipresolve.numerics.system import System
from ipresolve.problem.graph import Floats, Indices, Mask, as_indices
from ipresolve.runtime.budget import OutOfTime
from ipresolve.runtime.kernels.decorators import kernel
from ipresolve.runtime.threads import Threads, Work
from ipresolve.studies.multiplicity.layout import StageStep
from ipresolve.studies.multiplicity.space import SamplingSpace

_NODES_PER_CALL = 4_000_000  # so that a time limit or Ctrl-C is noticed soon


class BatchSolver:
    """Each point is worked on by itself, so the results don't depend on the number of cores."""

    def __init__(self, block: Block, space: SamplingSpace, threads: Threads) -> None:
        self.block, self.space, self._threads = block, space, threads
        self._workspaces = [
            workspace_for(block.system, block.opaques, block.workspace.values.copy())
            for _ in range(threads.count)
        ]

    def fit(
        self, window: Window, points: Floats, aim: FitOptions, held: Indices | None = None
    ) -> Floats:
        """Move the points to least residuals in the window, and return the norms of those."""
        system, scales = self.block.system, self.space.scales
        window, norms = window.scaled(scales, held), np.zeros(len(points))

        def work(thread: int, span: slice) -> None:
            workspace, room = self._workspaces[thread], new_buffers(window, scales)
            fit_points(system, window, points[span], norms[span], aim, workspace, room)

        cost = len(window.tape) + work_to_factorise(window.skyline) / 30
        self._share(work, len(points), cost * aim.most_steps)
        return norms

    def responses(self, window: Window, points: Floats, moved: Indices) -> Floats:
        """Return first-order responses, by point, moved unknown and column of the window."""
        system, scales = self.block.system, self.space.scales
        window, ranks = window.scaled(scales), as_indices(window.ranks[moved])
        out = np.zeros((len(points), len(moved), len(window.columns)))

        def work(thread: int, span: slice) -> None:
            workspace, room = self._workspaces[thread], new_buffers(window, scales)
            store_responses(system, window, points[span], ranks, out[span], workspace, room)

        self._share(work, len(points), len(window.tape))
        return out

    def solve_forward(self, forward: System, step: StageStep, points: Floats) -> Mask:
        """Solve the step's blocks from each point's values; return where all were solved."""
        system, is_solved = self.block.system, np.ones(len(points), bool)

        def work(thread: int, span: slice) -> None:
            workspace = workspace_for(forward, self.block.opaques, self._workspaces[thread].values)
            tape, blocks, matrix = step.tape, step.blocks, np.empty(MAX_DENSE_WIDTH**2)
            chunk = points[span]
            _solve_step(system, forward, tape, blocks, chunk, is_solved[span], workspace, matrix)

        self._share(work, len(points) if len(step.blocks) else 0, 10 * len(step.tape))
        return is_solved

    def newton(self, banded: Block, points: Floats) -> Mask:
        """Run Newton's method in place on `banded`, the reordered block; mark the roots."""
        system, block = banded.system, self.block
        order = block.system.columns[block.system.spans["first"][banded.variables]]
        moved, is_root = np.ascontiguousarray(points[:, order]), np.zeros(len(points), bool)

        def work(thread: int, span: slice) -> None:
            workspace = workspace_for(system, block.opaques, self._workspaces[thread].values)
            solve_from(system, 0, moved[span], is_root[span], workspace, banded.new_matrix())

        record = system.blocks[0]
        products = banded.width * int(record["below"]) * int(record["below"] + record["above"])
        self._share(work, len(points), 100 * int(record["rest"] - record["tape"]) + products)
        points[:, order] = moved
        return is_root

    def _share(self, work: Work, count: int, cost: float) -> None:
        budget = self.block.budget
        self._threads.share(work, count, int(_NODES_PER_CALL / (cost + 1)), budget)
        if budget.exhausted:
            raise OutOfTime


@guarded_and_timed
@kernel
def _solve_step(
    system: System,
    forward: System,
    tape: Indices,
    blocks: Indices,
    points: Floats,
    is_solved: Mask,
    workspace: Workspace,
    matrix: Floats,
) -> None:
    for number in range(len(points)):
        evaluate_window(system, tape, points[number], workspace)
        for block_number in blocks:
            block = forward.blocks[block_number]
            if block.end - block.first > MAX_DENSE_WIDTH:
                is_solved[number] = False
                break
            if not solve_block(forward, block_number, workspace, matrix):
                is_solved[number] = False
                run_tape(forward, block.rest, block.last, workspace)
            for pair in forward.pairs[block.first : block.end]:
                place = system.columns[system.spans[pair.variable].first]
                if not math.isnan(workspace.values[pair.variable]):
                    points[number, place] = workspace.values[pair.variable]
