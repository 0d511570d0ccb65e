"""Bounded least squares on some rows and unknowns of a block, for many points in one call.

The method is Levenberg and Marquardt's, with Coleman and Li's damping towards a near bound. Each
row is scaled to length 1, so a residual is about the distance at which that row would hold.
"""

import math
from typing import NamedTuple

import numpy as np

from ipresolve.interval.operators import Op
from ipresolve.nlp.chain import Workspace, differentiate
from ipresolve.nlp.external.guard import guarded_and_timed
from ipresolve.nlp.values import value_of
from ipresolve.numerics.banded import Skyline, factorise_skyline, skyline_of, solve_skyline
from ipresolve.numerics.block import Block
from ipresolve.numerics.system import System
from ipresolve.problem.graph import NONE, Floats, Indices, Records, as_indices, indices, postorder
from ipresolve.runtime.arrays import record_type
from ipresolve.runtime.kernels.decorators import compiled, kernel

# This describes one unknown of a window.
COLUMN = record_type(
    lower=np.float64,
    upper=np.float64,
    scale=np.float64,  # with 0, it keeps its value
    place=np.int32,  # in the block
    align=True,
)


class Window(NamedTuple):
    """A window is some rows and unknowns of a block, in any numbers. Only those unknowns move."""

    pairs: Records  # for its rows
    tape: Indices  # the nodes of the block's stage under those rows
    columns: Records
    ranks: Indices  # by place in the block: the position among the columns, or NONE
    skyline: Skyline

    def scaled(self, scales: Floats, held: Indices | None = None) -> "Window":
        """Return a copy with these scales and `held` fixed. Both are by place in the block."""
        columns = self.columns.copy()
        columns["scale"] = scales[columns["place"]]
        if held is not None:
            columns["scale"][self.ranks[held]] = 0
        return self._replace(columns=columns)


def window_of(block: Block, rows: Indices, places: Indices) -> Window:
    system, pattern = block.system, block.pattern.take(rows)
    # An unknown that waits for its last row widens the profile by one, even if all rows hold it.
    last = indices(block.width)
    np.maximum.at(last, pattern.columns, pattern.rows)
    places = places[np.argsort(last[places], kind="stable")]
    columns, ranks = np.zeros(len(places), COLUMN), indices(block.width)
    columns["place"], columns["scale"], ranks[places] = places, 1, np.arange(len(places))
    columns["lower"], columns["upper"] = block.lower[places], block.upper[places]
    pattern = pattern._replace(columns=ranks[pattern.columns], width=len(places))
    nodes = postorder(system.graph, block.roots[rows], 0)
    tape = as_indices(nodes[system.stages[nodes] == block.number])
    skyline = skyline_of(pattern.only(pattern.columns != NONE))
    return Window(block.pairs[rows], tape, columns, ranks, skyline)


_MIN_FIT_DAMPING, _MAX_DAMPING_TRIALS = 1e-15, 8
_FRACTION_TO_BOUNDARY = 0.995


class FitOptions(NamedTuple):
    enough: float  # a length of the residuals
    most_steps: int
    least_gain: float  # it gives up after a step that gains a smaller share of that length
    damping: float  # at first


class Buffers(NamedTuple):
    scales: Floats  # by place in the block
    norms: Floats  # by row
    gradient: Floats  # of half the squared residuals, by column
    before: Floats
    step: Floats
    diagonal: Floats
    normal: Floats  # the normal equations, and their factor
    factor: Floats


def new_buffers(window: Window, scales: Floats) -> Buffers:
    vectors, matrices = np.zeros((4, len(window.columns))), np.zeros((2, window.skyline.size))
    return Buffers(scales, np.zeros(len(window.pairs)), *vectors, *matrices)


@guarded_and_timed
@kernel
def fit_points(
    system: System,
    window: Window,
    points: Floats,
    lengths: Floats,
    rule: FitOptions,
    workspace: Workspace,
    work: Buffers,
) -> None:
    """Fit each row of `points` in place, and store its residuals' norm: inf if undefined."""
    for number in range(len(points)):
        lengths[number] = _fit(system, window, points[number], rule, workspace, work)


@guarded_and_timed
@kernel
def store_responses(
    system: System,
    window: Window,
    points: Floats,
    moved: Indices,
    out: Floats,
    workspace: Workspace,
    work: Buffers,
) -> None:
    """Store for each point these columns of the inverse of its normal equations, or else zeros.

    They give the move of the window that shifts those unknowns at the least cost in residuals.
    """
    skyline = window.skyline
    for number in range(len(points)):
        evaluate_window(system, window.tape, points[number], workspace)
        for column in range(len(window.columns)):
            work.diagonal[column] = 1e-12
        is_defined = _linearise(system, window, workspace, work) < math.inf
        if is_defined and factorise_skyline(skyline, work.normal, work.diagonal, work.factor):
            for which in range(len(moved)):
                out[number, which, moved[which]] = 1.0
                solve_skyline(skyline, work.factor, out[number, which])


@compiled
def evaluate_window(system: System, tape: Indices, point: Floats, workspace: Workspace) -> None:
    values = workspace.values
    for index in tape:
        if system.graph.nodes[index].op == Op.VARIABLE:
            values[index] = point[system.columns[system.spans[index].first]]
        else:
            values[index] = value_of(system.graph, workspace.calls, values, index)


@compiled
def _fit(
    system: System,
    window: Window,
    point: Floats,
    rule: FitOptions,
    workspace: Workspace,
    work: Buffers,
) -> float:
    evaluate_window(system, window.tape, point, workspace)
    damping, length = rule.damping, math.inf
    for _ in range(rule.most_steps):
        before = length = _linearise(system, window, workspace, work)
        if not rule.enough < length < math.inf:
            break
        for column in range(len(window.columns)):
            work.before[column] = point[window.columns[column].place]
        for _ in range(_MAX_DAMPING_TRIALS):
            if _step(window, point, damping, work):
                evaluate_window(system, window.tape, point, workspace)
                length = _residual_norm(window, workspace, work)
                if length < before:
                    break
            damping = max(20 * damping, 1e-4 * before * before)
        if not length < before:
            for column in range(len(window.columns)):
                point[window.columns[column].place] = work.before[column]
            return before
        if length <= rule.enough or length > (1 - rule.least_gain) * before:
            break
        damping = max(damping / 8, _MIN_FIT_DAMPING)
    return length


@compiled
def _step(window: Window, point: Floats, damping: float, work: Buffers) -> bool:
    for place in range(len(window.columns)):
        column, derivative, x = window.columns[place], work.gradient[place], work.before[place]
        gap = x - column.lower if derivative > 0 else column.upper - x
        work.diagonal[place] = damping + abs(derivative) * column.scale / max(gap, 1e-100)
        work.step[place] = -derivative
    if not factorise_skyline(window.skyline, work.normal, work.diagonal, work.factor):
        return False
    solve_skyline(window.skyline, work.factor, work.step)
    for place in range(len(window.columns)):
        column, x = window.columns[place], work.before[place]
        step = max(_FRACTION_TO_BOUNDARY * (column.lower - x), work.step[place] * column.scale)
        point[column.place] = x + min(_FRACTION_TO_BOUNDARY * (column.upper - x), step)
    return True


@compiled
def _linearise(system: System, window: Window, workspace: Workspace, work: Buffers) -> float:
    """Fill in the norms, the gradient and the normal equations. Return the residuals' norm."""
    for index in window.tape:
        differentiate(system, index, workspace)
    for entry in range(window.skyline.size):
        work.normal[entry] = 0.0
    for column in range(len(window.columns)):
        work.gradient[column] = 0.0
    for row in range(len(window.pairs)):
        pair, squares = window.pairs[row], 0.0
        span = system.spans[pair.root]
        for entry in range(span.first, span.end):
            if not math.isfinite(workspace.gradients[entry]):
                workspace.gradients[entry] = 0.0
            derivative = workspace.gradients[entry] * work.scales[system.columns[entry]]
            squares += derivative * derivative
        work.norms[row] = math.sqrt(squares) if 0 < squares < math.inf else 1.0
        _add_row(system, window, row, workspace, work)
    return _residual_norm(window, workspace, work)


@compiled
def _add_row(system: System, window: Window, row: int, workspace: Workspace, work: Buffers) -> None:
    pair, norm = window.pairs[row], work.norms[row]
    span, residual = system.spans[pair.root], (workspace.values[pair.root] - pair.target) / norm
    for entry in range(span.first, span.end):
        i = window.ranks[system.columns[entry]]
        if i != NONE:
            derivative = workspace.gradients[entry] * window.columns[i].scale / norm
            work.gradient[i] += derivative * residual
            for other in range(span.first, span.end):
                j = window.ranks[system.columns[other]]
                if 0 <= j <= i:
                    second = workspace.gradients[other] * window.columns[j].scale / norm
                    work.normal[window.skyline.origin[i] + j] += derivative * second


@compiled
def _residual_norm(window: Window, workspace: Workspace, work: Buffers) -> float:
    squares = 0.0
    for row in range(len(window.pairs)):
        pair = window.pairs[row]
        residual = (workspace.values[pair.root] - pair.target) / work.norms[row]
        squares += residual * residual
    return math.sqrt(squares) if squares < math.inf else math.inf
