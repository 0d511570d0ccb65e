"""Least squares on a window, within its bounds, for many points in one compiled call.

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
from ipresolve.numerics.skyline import factorise, substitute
from ipresolve.numerics.system import System
from ipresolve.numerics.window import Window
from ipresolve.problem.graph import NONE, Floats, Indices
from ipresolve.runtime.kernels.decorators import compiled, kernel

_LEAST_DAMPING, _TRIALS = 1e-15, 8
_REACH = 0.995  # of the way to a bound, in one step


class Aim(NamedTuple):
    enough: float  # a length of the residuals
    most_steps: int
    least_gain: float  # it gives up after a step that gains a smaller share of that length
    damping: float  # at first


class Room(NamedTuple):
    scales: Floats  # by place in the block
    norms: Floats  # by row
    slopes: Floats  # by column: of half the squared residuals
    before: Floats
    step: Floats
    diagonal: Floats
    normal: Floats  # the normal equations, and their factor
    factor: Floats


def new_room(window: Window, scales: Floats) -> Room:
    vectors, matrices = np.zeros((4, len(window.columns))), np.zeros((2, window.skyline.size))
    return Room(scales, np.zeros(len(window.pairs)), *vectors, *matrices)


@guarded_and_timed
@kernel
def fit_points(
    system: System,
    window: Window,
    points: Floats,
    misses: Floats,
    aim: Aim,
    workspace: Workspace,
    room: Room,
) -> None:
    """Move each row of `points`, and note the length of its residuals: infinite if undefined."""
    for number in range(len(points)):
        misses[number] = _fit(system, window, points[number], aim, workspace, room)


@guarded_and_timed
@kernel
def note_responses(
    system: System,
    window: Window,
    points: Floats,
    moved: Indices,
    out: Floats,
    workspace: Workspace,
    room: Room,
) -> None:
    """For each point, these columns of the inverse of its normal equations, or else zeros.

    They give the move of the window that shifts those unknowns at the least cost in residuals.
    """
    for number in range(len(points)):
        load(system, window.tape, points[number], workspace)
        for column in range(len(window.columns)):
            room.diagonal[column] = 1e-12
        is_defined = _linearise(system, window, workspace, room) < math.inf
        if is_defined and factorise(window.skyline, room.normal, room.diagonal, room.factor):
            for which in range(len(moved)):
                out[number, which, moved[which]] = 1.0
                substitute(window.skyline, room.factor, out[number, which])


@compiled
def load(system: System, tape: Indices, point: Floats, workspace: Workspace) -> None:
    for index in tape:
        if system.graph.nodes[index].op == Op.VARIABLE:
            workspace.values[index] = point[system.columns[system.spans[index].first]]
        else:
            workspace.values[index] = value_of(
                system.graph, workspace.calls, workspace.values, index
            )


@compiled
def _fit(
    system: System, window: Window, point: Floats, aim: Aim, workspace: Workspace, room: Room
) -> float:
    load(system, window.tape, point, workspace)
    damping, miss = aim.damping, math.inf
    for _ in range(aim.most_steps):
        before = miss = _linearise(system, window, workspace, room)
        if not aim.enough < miss < math.inf:
            break
        for column in range(len(window.columns)):
            room.before[column] = point[window.columns[column].place]
        for _ in range(_TRIALS):
            if _step(window, point, damping, room):
                load(system, window.tape, point, workspace)
                miss = _length(window, workspace, room)
                if miss < before:
                    break
            damping = max(20 * damping, 1e-4 * before * before)
        if not miss < before:
            for column in range(len(window.columns)):
                point[window.columns[column].place] = room.before[column]
            return before
        if miss <= aim.enough or miss > (1 - aim.least_gain) * before:
            break
        damping = max(damping / 8, _LEAST_DAMPING)
    return miss


@compiled
def _step(window: Window, point: Floats, damping: float, room: Room) -> bool:
    for place in range(len(window.columns)):
        column, slope, x = window.columns[place], room.slopes[place], room.before[place]
        gap = x - column.lower if slope > 0 else column.upper - x
        room.diagonal[place] = damping + abs(slope) * column.scale / max(gap, 1e-100)
        room.step[place] = -slope
    if not factorise(window.skyline, room.normal, room.diagonal, room.factor):
        return False
    substitute(window.skyline, room.factor, room.step)
    for place in range(len(window.columns)):
        column, x = window.columns[place], room.before[place]
        step = max(_REACH * (column.lower - x), room.step[place] * column.scale)
        point[column.place] = x + min(_REACH * (column.upper - x), step)
    return True


@compiled
def _linearise(system: System, window: Window, workspace: Workspace, room: Room) -> float:
    """Fill in the norms, the slopes and the normal equations. Return the residuals' length."""
    for index in window.tape:
        differentiate(system, index, workspace)
    for entry in range(window.skyline.size):
        room.normal[entry] = 0.0
    for column in range(len(window.columns)):
        room.slopes[column] = 0.0
    for row in range(len(window.pairs)):
        pair, squares = window.pairs[row], 0.0
        span = system.spans[pair.root]
        for entry in range(span.first, span.end):
            if not math.isfinite(workspace.gradients[entry]):
                workspace.gradients[entry] = 0.0
            slope = workspace.gradients[entry] * room.scales[system.columns[entry]]
            squares += slope * slope
        room.norms[row] = math.sqrt(squares) if 0 < squares < math.inf else 1.0
        _add_row(system, window, row, workspace, room)
    return _length(window, workspace, room)


@compiled
def _add_row(system: System, window: Window, row: int, workspace: Workspace, room: Room) -> None:
    pair, norm = window.pairs[row], room.norms[row]
    span, residual = system.spans[pair.root], (workspace.values[pair.root] - pair.target) / norm
    for entry in range(span.first, span.end):
        i = window.ranks[system.columns[entry]]
        if i != NONE:
            slope = workspace.gradients[entry] * window.columns[i].scale / norm
            room.slopes[i] += slope * residual
            for other in range(span.first, span.end):
                j = window.ranks[system.columns[other]]
                if 0 <= j <= i:
                    own = workspace.gradients[other] * window.columns[j].scale / norm
                    room.normal[window.skyline.origin[i] + j] += slope * own


@compiled
def _length(window: Window, workspace: Workspace, room: Room) -> float:
    squares = 0.0
    for row in range(len(window.pairs)):
        residual = (
            workspace.values[window.pairs[row].root] - window.pairs[row].target
        ) / room.norms[row]
        squares += residual * residual
    return math.sqrt(squares) if squares < math.inf else math.inf
