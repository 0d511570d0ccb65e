"""Interval tests for the roots of a block in a box: interval Newton, and Krawczyk's test.

With C near the inverse of the Jacobian J, each root x in the box has C J (x - c) = -C f(c).
The box c +- r holds exactly one if |C f(c)| + |I - C J| r < r, with J enclosed over the box.
"""

import math
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ipresolve.interval.arithmetic import (
    Interval,
    absolute,
    add,
    get,
    intersect,
    is_empty,
    multiply,
    multiply_backward,
    negate,
    put,
)
from ipresolve.interval.rounding import EPSILON
from ipresolve.numerics.banded import factorise_band, solve_band
from ipresolve.numerics.block import Block
from ipresolve.numerics.enclose import ZERO_RANGE, Ranges, enclose, enclose_tape
from ipresolve.numerics.factors import Solver, as_matrix, factorize_transposed
from ipresolve.numerics.linearise import SLOT
from ipresolve.numerics.system import System
from ipresolve.problem.graph import Floats, Indices, Records
from ipresolve.runtime.budget import OutOfTime
from ipresolve.runtime.kernels.decorators import compiled

# Relative to the diagonal, in a row of C J. Anything below 1 proves regularity, so this is safe
# from rounding, and it makes each step at least halve the box.
_MAX_OFF_DIAGONAL = 0.25


class Existence(IntEnum):
    """What an interval Newton step has shown about the roots in a box."""

    SILENT = 0  # the derivatives have no bounds on the box
    EMPTY = 1
    OPEN = 2
    REGULAR = 3  # the box holds one root at most


class Scratch(NamedTuple):
    matrix: Floats
    slots: Records
    vector: Floats
    centre: Floats
    radii: Floats  # positive and finite, whatever the box
    shares: Floats  # by unknown: its part in the spread of each row, summed over the rows
    system: Floats  # C J, with -C f(c) after each row
    before: Floats  # a box for the caller


def new_scratch(width: int) -> Scratch:
    vector, centre, radii, shares = np.zeros((4, width))
    matrix, slots = np.zeros(width**2), np.zeros(width, SLOT)
    system, before = np.zeros((width, width + 1, 2)), np.zeros((width, 2))
    return Scratch(matrix, slots, vector, centre, radii, shares, system, before)


@compiled
def centre_of(x: Interval) -> float:
    return x[0] / 2 + x[1] / 2 if x[1] - x[0] < math.inf else min(max(0.0, x[0]), x[1])


@compiled
def newton_step(
    system: System, number: int, box: Floats, targets: Floats, ranges: Ranges, scratch: Scratch
) -> int:
    """Narrow the box by interval Newton. `targets` holds each equation's range, by node."""
    block = system.blocks[number]
    pairs = system.pairs[block.first : block.end]
    for with_jacobian in (True, False):
        for place in range(len(pairs)):
            x, centre = get(box, place), centre_of(get(box, place))
            put(ranges.values, pairs[place].variable, x if with_jacobian else (centre, centre))
            size, scratch.centre[place] = max(abs(centre), pairs[place].size), centre
            radius = x[1] / 2 - x[0] / 2
            scratch.radii[place] = max(radius, 1e-9 * size) if radius < math.inf else size
        enclose(system, block.tape, block.rest, with_jacobian, ranges)
        for pair in pairs:
            if is_empty(get(ranges.values, pair.root)):
                return Existence.SILENT.value
    if not _fill_transposed(system, pairs, ranges, scratch):
        return Existence.SILENT.value
    full = len(box), len(box), len(box)
    if not factorise_band(scratch.matrix, scratch.slots[: len(pairs)], full):
        return Existence.OPEN.value
    for row in range(len(pairs)):
        if not _precondition(system, pairs, row, targets, ranges, scratch):
            return Existence.OPEN.value
    reach = _root_radius(len(pairs), scratch)
    if not _gauss_seidel(box, reach, scratch):
        return Existence.EMPTY.value
    return Existence.REGULAR.value if reach < math.inf else Existence.OPEN.value


@compiled
def _fill_transposed(system: System, pairs: Records, ranges: Ranges, scratch: Scratch) -> bool:
    """Store the transposed midpoint Jacobian and the shares. Return False if it is unbounded."""
    width = len(pairs)
    for entry in range(width * width):
        scratch.matrix[entry] = 0.0
    for place in range(width):
        scratch.shares[place] = 0.0
    for row in range(width):
        span, spread = system.spans[pairs[row].root], 1e-300
        for entry in range(span.first, span.end):
            partial, column = get(ranges.gradients, entry), system.columns[entry]
            scratch.matrix[column * width + row] = centre_of(partial) * scratch.radii[column]
            spread += absolute(partial)[1] * scratch.radii[column]
        if not spread < math.inf:
            return False
        for entry in range(span.first, span.end):
            partial, column = get(ranges.gradients, entry), system.columns[entry]
            scratch.shares[column] += absolute(partial)[1] * scratch.radii[column] / spread
    return True


@compiled
def _precondition(
    system: System, pairs: Records, row: int, targets: Floats, ranges: Ranges, scratch: Scratch
) -> bool:
    width, line = len(pairs), scratch.system[row]
    for place in range(width):
        scratch.vector[place] = 1.0 if place == row else 0.0
        put(line, place, ZERO_RANGE)
    full = width, width, width
    if not solve_band(scratch.matrix, scratch.slots[:width], full, scratch.vector) < math.inf:
        return False
    right_side = ZERO_RANGE
    for inner in range(width):
        root, factor = pairs[inner].root, (scratch.vector[inner], scratch.vector[inner])
        if factor != ZERO_RANGE:
            residual = add(get(targets, root), negate(get(ranges.values, root)))
            right_side = add(right_side, multiply(factor, residual))
            for entry in range(system.spans[root].first, system.spans[root].end):
                column, term = system.columns[entry], multiply(factor, get(ranges.gradients, entry))
                put(line, column, add(get(line, column), term))
    put(line, width, right_side)
    return True


@compiled
def _root_radius(width: int, scratch: Scratch) -> float:
    """Return how many radii from the centre a root may lie, or inf unless C J is regular."""
    reach = 0.0
    for row in range(width):
        line, others = scratch.system[row], 0.0
        for place in range(width):
            if place != row:
                others += absolute(get(line, place))[1] * scratch.radii[place]
        diagonal = absolute(get(line, row))[0] * scratch.radii[row]
        if not (others < _MAX_OFF_DIAGONAL * diagonal and diagonal > 1e-200):
            return math.inf
        reach = max(reach, 2 * absolute(get(line, width))[1] / diagonal + 1e-100)
    return reach


@compiled
def _gauss_seidel(box: Floats, reach: float, scratch: Scratch) -> bool:
    """Narrow the box by a sweep of interval Gauss-Seidel. Return False if nothing is left."""
    width = len(box)
    for row in range(width):
        line, centre = scratch.system[row], (scratch.centre[row], scratch.centre[row])
        rest = get(line, width)
        for place in range(width):
            if place != row:
                away = _distance(box, place, reach, scratch)
                rest = add(rest, negate(multiply(get(line, place), away)))
        current = _distance(box, row, reach, scratch)
        away = multiply_backward(rest, get(line, row), current)
        if is_empty(away) or is_empty(intersect(get(box, row), add(centre, away))):
            return False
        put(box, row, intersect(get(box, row), add(centre, away)))
    return True


@compiled
def _distance(box: Floats, place: int, reach: float, scratch: Scratch) -> Interval:
    centre = scratch.centre[place]
    most = multiply((reach, reach), (scratch.radii[place], scratch.radii[place]))[1]
    x = add(get(box, place), (-centre, -centre))
    return min(max(x[0], -most), x[1]), max(min(x[1], most), x[0])


_MAX_INFLATIONS = 8
_UNDERFLOW_ERROR = 1e-280  # more than all that underflow can lose
_SLAB_ENTRIES = 2_000_000  # entries of C at a time


def enclosed_root(block: Block, point: Floats, ranges: Ranges, targets: Floats) -> Floats | None:
    """Return a box with exactly one root, or None. The stage's ranges are then those over it.

    It holds for all values of the earlier stages in their ranges, and for all `targets` in theirs.
    """
    # NumPy's products round to nearest, so each gets a bound on its error.
    radii, rounding = np.zeros(block.width), (block.width + 8) * EPSILON
    if (jacobian := _jacobian_over(block, _around(point, radii), ranges)) is None:
        return None
    residuals, spread = _balls(_outward(ranges.values[block.roots] - targets[:, ::-1]))
    linear = block.at(point)
    if (solve := factorize_transposed(block, linear.entries)) is None:
        return None
    for _ in range(_MAX_INFLATIONS):
        centres, widths = _balls(jacobian)
        error = (widths + rounding * abs(centres)) * radii[block.columns]
        error = np.bincount(block.rows, error, block.width) + spread + rounding * abs(residuals)
        transposed, reach = as_matrix(block, centres).T, np.empty(block.width)
        for slab, rows in _inverse_slabs(block, solve):
            rows = rows * linear.scales[slab] / linear.norms[:, None]
            defect = transposed @ rows
            defect[slab, np.arange(len(slab))] -= 1
            reach[slab] = abs(residuals @ rows) + error @ abs(rows) + radii @ abs(defect)
        reach = reach * (1 + 4 * rounding) + _UNDERFLOW_ERROR
        is_inside = (reach < radii).all()
        radii = reach if is_inside else 3 * reach
        box = _outward(_around(point, radii))
        if (jacobian := _jacobian_over(block, box, ranges)) is None or is_inside:
            return None if jacobian is None else box
    return None


def _jacobian_over(block: Block, box: Floats, ranges: Ranges) -> Floats | None:
    """Enclose the Jacobian's entries, or return None if they or the equations are unbounded."""
    if not np.isfinite(box).all():
        return None
    record = block.system.blocks[block.number]
    ranges.values[block.variables] = box
    enclose_tape(block.system, int(record["tape"]), int(record["rest"]), True, ranges)
    enclose_tape(block.system, int(record["rest"]), int(record["last"]), False, ranges)
    jacobian = ranges.gradients[block.entries]
    is_bounded = np.isfinite(ranges.values[block.roots]).all() and np.isfinite(jacobian).all()
    return jacobian if is_bounded else None


def _inverse_slabs(block: Block, solve: Solver) -> Iterator[tuple[Indices, Floats]]:
    """Yield rows of the scaled inverse as columns, in slabs: all might not fit in memory."""
    for slab in np.array_split(np.arange(block.width), 1 + block.width**2 // _SLAB_ENTRIES):
        if slab[0] > 0 and block.budget.exhausted:
            raise OutOfTime
        units = np.zeros((block.width, len(slab)), order="F")
        units[slab, np.arange(len(slab))] = 1
        yield slab, solve(units)


def _around(point: Floats, radii: Floats) -> Floats:
    return np.stack([point - radii, point + radii], axis=1)


def _outward(box: Floats) -> Floats:
    return np.nextafter(box, [-np.inf, np.inf])


def _balls(box: Floats) -> tuple[Floats, Floats]:
    centres = box.mean(axis=1)
    return centres, np.nextafter(abs(box - centres[:, None]).max(axis=1), np.inf)
