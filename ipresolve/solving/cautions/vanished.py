"""A population or a phase that has vanished, though the equations have a state with it.

Its rows hold at zero whatever their other factor is, but so do those of a species that is simply
absent. So we feed a little of it in. If the feed that it needs for its amount then falls, we go on
until it needs none, which is the other state.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ipresolve.nlp.evaluation import Evaluation
from ipresolve.nlp.values import evaluate
from ipresolve.numerics.continuation import Continuation
from ipresolve.numerics.factors import Solver
from ipresolve.numerics.newton import newton
from ipresolve.numerics.subsystem import Subsystem
from ipresolve.problem.graph import Floats, Indices, prune
from ipresolve.solving.judge.freedom import Freedom
from ipresolve.structure.matching import UNMATCHED, maximum_matching, triangular_blocks
from ipresolve.structure.pattern import Pattern

# Beside the amount at which it would matter:
_VANISHED, _PRESENT, _EXACTLY = 1e-7, 1e-4, 1e-12
_FELT = 1e-6  # a slope, beside the largest in its row
_WIDEST, _MOST_TRIED = 400, 100  # variables in one population, and populations
_LITTLE, _FURTHEST = 1e-3, 1e7  # the first amount's effect, and how many times more may be needed
# Most variables without a sign are fluxes, and a search is costly.
_FURTHEST_IF_SIGNED, _WIDEST_IF_SIGNED = 3e3, 64
_MOST_STEPS, _GROWTH, _MOST_FAILURES = 40, 4.0, 3


class Vanished(NamedTuple):
    variables: Indices  # the one that stands for its amount first
    other: Floats  # a root with it, by variable


class _Loop(NamedTuple):
    """Vanished unknowns that each depend on all the others. Places are among the equations'."""

    rows: Indices
    columns: Indices
    inverse: Floats  # of their scaled slopes
    row: int  # into which it is fed
    column: int


def vanished(freedom: Freedom) -> Iterator[Vanished]:
    own = freedom.equations
    if (solve := freedom.solve) is None:
        return
    amounts = _notable_amounts(freedom.evaluation)[own.unknowns]
    if not (loops := list(_loops(freedom, amounts))[:_MOST_TRIED]):
        return
    problem, roots = freedom.evaluation.problem, own.derivatives.roots[own.chosen]
    graph, places = prune(
        problem.graph, roots[np.concatenate([o.rows for o in loops])], len(problem.variables)
    )
    failures = 0
    for loop in loops:
        is_amount = own.lower[loop.column] > -_VANISHED * amounts[loop.column]
        if not is_amount and len(loop.columns) > _WIDEST_IF_SIGNED:
            continue
        if (response := _response(freedom, solve, loop, amounts)) is None:
            continue
        step, feed = response
        values = evaluate(graph, problem.opaques, own.whole(own.start + step))
        rises = values[places[roots[loop.rows]]] - freedom.evaluation.bodies[own.chosen[loop.rows]]
        bend = rises / freedom.linear.norms[loop.rows] - feed * (loop.rows == loop.row)
        surplus = (
            -(loop.inverse @ bend)[loop.columns == loop.column][0]
            * freedom.linear.scales[loop.column]
        )
        if not surplus > step[loop.column] / (_FURTHEST if is_amount else _FURTHEST_IF_SIGNED):
            continue
        if (root := _grown(freedom, loop, step)) is not None and not _is_a_trade(
            own, root, amounts
        ):
            variables = np.append(loop.column, loop.columns[loop.columns != loop.column])
            yield Vanished(own.unknowns[variables], own.whole(root))
        elif (failures := failures + 1) == _MOST_FAILURES:
            return


def _notable_amounts(evaluation: Evaluation) -> Floats:
    """By variable: its size. For a trace that a feed keeps up, the size of the terms beside it."""
    scale = evaluation.scale
    return np.where(
        abs(evaluation.point) < _VANISHED * scale.variables, scale.variables, scale.largest
    )


def was_present(start: Floats, variable: int, other: Floats) -> bool:
    """Whether a start had a notable share of what another state has of this variable."""
    return bool(abs(start[variable]) > _PRESENT * abs(other[variable]))


def _is_a_trade(own: Subsystem, root: Floats, amounts: Floats) -> bool:
    """Nothing is gained if another amount vanishes instead. A smoothed phase keeps a trace."""
    return bool(((own.start > _PRESENT * amounts) & (abs(root) < _EXACTLY * own.start)).any())


def _loops(freedom: Freedom, amounts: Floats) -> Iterator[_Loop]:
    """The widest first. Only one with a factor that can vary has another state."""
    own, linear = freedom.equations, freedom.linear
    is_gone = abs(own.start) < _VANISHED * amounts
    if not is_gone.any():
        return
    slopes, of_gone = (
        abs(linear.entries) * (amounts / linear.scales)[own.columns],
        is_gone[own.columns],
    )
    largest = np.zeros(own.shape[0])
    np.maximum.at(largest, own.rows, slopes * of_gone)
    others = np.bincount(
        own.rows, slopes * abs(own.start / amounts)[own.columns] * ~of_gone, len(largest)
    )
    is_kept = (
        of_gone
        & (slopes > _FELT * largest[own.rows])
        & (others < 10 * _VANISHED * largest)[own.rows]
    )
    start = np.searchsorted(own.rows, np.arange(own.shape[0] + 1)).astype(np.int32)
    pattern = Pattern(start, own.columns, own.is_linear_entry, own.shape[1]).only(is_kept)
    matching = maximum_matching(pattern)
    labels = np.where(matching == UNMATCHED, -1, triangular_blocks(pattern, matching))
    of_columns = np.full(own.shape[1], -2)
    of_columns[matching[labels >= 0]] = labels[labels >= 0]
    inner = np.flatnonzero(is_kept & (labels[own.rows] == of_columns[own.columns]))
    varying = np.unique(labels[own.rows[inner[~own.is_linear_entry[inner]]]])
    widths = np.bincount(labels[labels >= 0])[varying]
    for label in varying[np.argsort(-widths, kind="stable")][(widths > _WIDEST).sum() :].tolist():
        rows, columns = np.flatnonzero(labels == label), np.flatnonzero(of_columns == label)
        entries, matrix = inner[labels[own.rows[inner]] == label], np.zeros((len(rows),) * 2)
        matrix[rows.searchsorted(own.rows[entries]), columns.searchsorted(own.columns[entries])] = (
            linear.entries[entries]
        )
        inverse = 1 / matrix if len(rows) == 1 else np.linalg.pinv(matrix).astype(float)
        # The relative gain shows, in any units, where the loop is nearest to sustaining itself.
        gains = abs(matrix * inverse.T) * np.where(own.lower[columns] >= 0, 1, 1e-3)
        row, column = np.unravel_index(gains.argmax(), gains.shape)
        yield _Loop(rows, columns, inverse, int(rows[row]), int(columns[column]))


def _response(
    freedom: Freedom, solve: Solver, loop: _Loop, amounts: Floats
) -> tuple[Floats, float] | None:
    """Of every unknown to a little feed, and that feed. None if there is no room for it."""
    own, scales = freedom.equations, freedom.linear.scales
    scaled = solve(1.0 * (np.arange(own.shape[0]) == loop.row))
    amount, effect = (
        scaled[loop.column] * scales[loop.column],
        abs(scaled[abs(own.start) >= _VANISHED * amounts]).max(initial=0),
    )
    room = min(amounts[loop.column], own.upper[loop.column])
    feed = np.sign(amount) * _LITTLE / max(effect, abs(amount) / room)
    return (
        (feed * scaled * scales, float(feed))
        if room > _VANISHED * amounts[loop.column] and amount
        else None
    )


def _grown(freedom: Freedom, loop: _Loop, step: Floats) -> Floats | None:
    """Its amount is held, ever larger, and its row is left out until that changes its sign."""
    own, evaluation = freedom.equations, freedom.evaluation
    rows, row = evaluation.problem.rows, own.chosen[loop.row]
    targets = np.full(len(rows), np.nan)
    targets[own.chosen] = rows["lower"][own.chosen]
    whole = Subsystem.around(evaluation, targets, evaluation.is_free)
    targets[row], is_other = np.nan, np.arange(len(step)) != loop.column

    def fed(amount: float, along: Floats) -> tuple[Floats, float] | None:
        point = own.moved(own.start, along * amount / along[loop.column], 0)
        held = Subsystem(
            own.derivatives,
            np.append(targets, np.nan)[: len(own.derivatives.roots)],
            own.unknowns[is_other],
            own.whole(point),
            evaluation.bounds,
            own.whole(own.sizes),
        )
        point[is_other], is_root, _ = newton(held, held.start, 12)
        return (point, held.values[rows["node"][row]] - rows["lower"][row]) if is_root else None

    if (found := fed(step[loop.column] + own.start[loop.column], step)) is None:
        return None
    last, first = found[0], found[1] / found[0][loop.column]
    steps = Continuation(np.log(2), _MOST_STEPS, np.log(1.02), np.log(_GROWTH))
    for logarithm in steps:
        if (found := fed(np.exp(logarithm) * last[loop.column], last - own.start)) is None:
            continue
        point, feed = found
        if feed * first <= 0:
            root, is_root, _ = newton(whole, point)
            if is_root and root[loop.column] > last[loop.column] / 2:
                return root
        elif (
            abs(feed / point[loop.column]) > 2 * abs(first)
            or point[loop.column] <= last[loop.column]
        ):
            return None
        else:
            last = point
            steps.accept()
    return None
