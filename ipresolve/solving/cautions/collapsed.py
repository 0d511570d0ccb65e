"""Collapsed states: two sets of variables that coincide, or a population or phase that is gone.

The rows of a vanished population hold at zero whatever their other factor is, but so do those of a
species that is simply absent. So we feed a little of it in. If the feed that it needs for its
amount then falls, we go on until it needs none, which is the other state.
"""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ipresolve.nlp.derivatives import Derivatives
from ipresolve.nlp.evaluation import Evaluation
from ipresolve.nlp.symbolic import Symbolic
from ipresolve.nlp.values import evaluate
from ipresolve.numerics.continuation import Continuation
from ipresolve.numerics.equations import Subsystem
from ipresolve.numerics.factors import Solver
from ipresolve.numerics.newton import newton
from ipresolve.problem.graph import Floats, Indices, prune
from ipresolve.solving.judge.optimality import Freedom
from ipresolve.structure.matching import UNMATCHED, maximum_matching, triangular_blocks
from ipresolve.structure.pattern import Pattern

# Shares of the amount at which a variable would matter:
_VANISHED_SHARE, _PRESENT_SHARE, _ZERO_SHARE = 1e-7, 1e-4, 1e-12
_NEGLIGIBLE_ENTRY_SHARE = 1e-6  # of the largest in a row of the Jacobian
_WIDEST_POPULATION, _MOST_POPULATIONS = 400, 100
_FIRST_FEED_EFFECT = 1e-3  # on the other variables, for their scales
_MOST_TOTAL_GROWTH = 1e7  # how many times the first amount may be needed
# Most variables without a sign are fluxes, and a search is costly.
_MOST_SIGNED_GROWTH, _WIDEST_SIGNED_POPULATION = 3e3, 64
_MOST_GROWTH_STEPS, _MOST_GROWTH_PER_STEP, _MOST_FAILED_SEARCHES = 40, 4.0, 3
_COINCIDENCE_GAP, _CANCELLED_SHARE = 1e-5, 1e-3  # relative: of values, and of summed derivatives


class Vanished(NamedTuple):
    """Variables that are next to zero, though the model has a solution in which they aren't."""

    variables: Indices  # the one that stands for its amount first
    other: Floats  # a root with it, by variable


class _Loop(NamedTuple):
    """Vanished unknowns that each depend on all the others. Places are among the equations'."""

    rows: Indices
    columns: Indices
    inverse: Floats  # of their scaled Jacobian
    row: int  # into which it is fed
    column: int  # that stands for its amount


def vanished(freedom: Freedom) -> Iterator[Vanished]:
    equations = freedom.equations
    if (solve := freedom.solve) is None:
        return
    amounts = _notable_amounts(freedom.evaluation)[equations.unknowns]
    if not (loops := list(_loops(freedom, amounts))[:_MOST_POPULATIONS]):
        return
    problem, roots = freedom.evaluation.problem, equations.derivatives.roots[equations.chosen]
    loop_rows = np.concatenate([loop.rows for loop in loops])
    graph, places = prune(problem.graph, roots[loop_rows], len(problem.variables))
    linear, failures = freedom.linear, 0
    for loop in loops:
        is_amount = equations.lower[loop.column] > -_VANISHED_SHARE * amounts[loop.column]
        if not is_amount and len(loop.columns) > _WIDEST_SIGNED_POPULATION:
            continue
        if (response := _response(freedom, solve, loop, amounts)) is None:
            continue
        step, feed = response
        values = evaluate(graph, problem.opaques, equations.full_point(equations.start + step))
        before = freedom.evaluation.bodies[equations.chosen[loop.rows]]
        rises = values[places[roots[loop.rows]]] - before
        curvature = rises / linear.norms[loop.rows] - feed * (loop.rows == loop.row)
        correction = (loop.inverse @ curvature)[loop.columns == loop.column][0]
        surplus = -correction * linear.scales[loop.column]
        most_growth = _MOST_TOTAL_GROWTH if is_amount else _MOST_SIGNED_GROWTH
        if not surplus > step[loop.column] / most_growth:
            continue
        root = _other_state(freedom, loop, step)
        if root is not None and not _is_a_trade(equations, root, amounts):
            variables = np.append(loop.column, loop.columns[loop.columns != loop.column])
            yield Vanished(equations.unknowns[variables], equations.full_point(root))
        elif (failures := failures + 1) == _MOST_FAILED_SEARCHES:
            return


def _notable_amounts(evaluation: Evaluation) -> Floats:
    """Return each variable's size. A trace that a feed keeps up takes that of nearby terms."""
    scale = evaluation.scale
    is_gone = abs(evaluation.point) < _VANISHED_SHARE * scale.variables
    return np.where(is_gone, scale.variables, scale.largest)


def was_present(start: Floats, variable: int, other: Floats) -> bool:
    """Return whether a start had a notable share of what another state has of this variable."""
    return bool(abs(start[variable]) > _PRESENT_SHARE * abs(other[variable]))


def _is_a_trade(equations: Subsystem, root: Floats, amounts: Floats) -> bool:
    """Return whether another amount vanishes instead. A smoothed phase keeps a trace."""
    was_there = equations.start > _PRESENT_SHARE * amounts
    return bool((was_there & (abs(root) < _ZERO_SHARE * equations.start)).any())


def _loops(freedom: Freedom, amounts: Floats) -> Iterator[_Loop]:
    """Yield the loops, widest first. Only one with a factor that can vary has another state."""
    equations, linear = freedom.equations, freedom.linear
    is_gone = abs(equations.start) < _VANISHED_SHARE * amounts
    if not is_gone.any():
        return
    rows, columns, (height, width) = equations.rows, equations.columns, equations.shape
    effects, of_gone = abs(linear.entries) * (amounts / linear.scales)[columns], is_gone[columns]
    largest = np.zeros(height)
    np.maximum.at(largest, rows, effects * of_gone)
    terms = effects * abs(equations.start / amounts)[columns] * ~of_gone
    is_kept = of_gone & (effects > _NEGLIGIBLE_ENTRY_SHARE * largest[rows])
    is_kept &= (np.bincount(rows, terms, height) < 10 * _VANISHED_SHARE * largest)[rows]
    start = np.searchsorted(rows, np.arange(height + 1)).astype(np.int32)
    pattern = Pattern(start, columns, equations.is_linear_entry, width).only(is_kept)
    matching = maximum_matching(pattern)
    labels = np.where(matching == UNMATCHED, -1, triangular_blocks(pattern, matching))
    of_columns = np.full(width, -2)
    of_columns[matching[labels >= 0]] = labels[labels >= 0]
    inner = np.flatnonzero(is_kept & (labels[rows] == of_columns[columns]))
    varying = np.unique(labels[rows[inner[~equations.is_linear_entry[inner]]]])
    widths = np.bincount(labels[labels >= 0])[varying]
    too_wide = (widths > _WIDEST_POPULATION).sum()
    for label in varying[np.argsort(-widths, kind="stable")][too_wide:].tolist():
        entries = inner[labels[equations.rows[inner]] == label]
        rows, columns = np.flatnonzero(labels == label), np.flatnonzero(of_columns == label)
        i, j = equations.rows[entries], equations.columns[entries]
        matrix = np.zeros((len(rows),) * 2)
        matrix[rows.searchsorted(i), columns.searchsorted(j)] = linear.entries[entries]
        inverse = 1 / matrix if len(rows) == 1 else np.linalg.pinv(matrix).astype(float)
        # The relative gain shows, in any units, where the loop is nearest to sustaining itself.
        gains = abs(matrix * inverse.T) * np.where(equations.lower[columns] >= 0, 1, 1e-3)
        row, column = np.unravel_index(gains.argmax(), gains.shape)
        yield _Loop(rows, columns, inverse, int(rows[row]), int(columns[column]))


def _response(
    freedom: Freedom, solve: Solver, loop: _Loop, amounts: Floats
) -> tuple[Floats, float] | None:
    """Return every unknown's response to a small feed, and that feed; None if it has no room."""
    equations, scales = freedom.equations, freedom.linear.scales
    scaled = solve(1.0 * (np.arange(equations.shape[0]) == loop.row))
    amount = scaled[loop.column] * scales[loop.column]
    effect = abs(scaled[abs(equations.start) >= _VANISHED_SHARE * amounts]).max(initial=0)
    room = min(amounts[loop.column], equations.upper[loop.column])
    feed = np.sign(amount) * _FIRST_FEED_EFFECT / max(effect, abs(amount) / room)
    has_room = room > _VANISHED_SHARE * amounts[loop.column]
    return (feed * scaled * scales, float(feed)) if has_room and amount else None


def _other_state(freedom: Freedom, loop: _Loop, step: Floats) -> Floats | None:
    """Find the other state: hold the amount ever higher, until the feed changes its sign."""
    equations, evaluation = freedom.equations, freedom.evaluation
    rows, row = evaluation.problem.rows, equations.chosen[loop.row]
    targets = np.full(len(rows), np.nan)
    targets[equations.chosen] = rows["lower"][equations.chosen]
    whole = Subsystem.around(evaluation, targets, evaluation.is_free)
    targets[row], is_other = np.nan, np.arange(len(step)) != loop.column

    def fed(amount: float, along: Floats) -> tuple[Floats, float] | None:
        point = equations.moved(equations.start, along * amount / along[loop.column], 0)
        held = Subsystem(
            equations.derivatives,
            np.append(targets, np.nan)[: len(equations.derivatives.roots)],
            equations.unknowns[is_other],
            equations.full_point(point),
            evaluation.bounds,
            equations.full_point(equations.sizes),
        )
        point[is_other], is_root, _ = newton(held, held.start, 12)
        return (point, held.values[rows["node"][row]] - rows["lower"][row]) if is_root else None

    if (found := fed(step[loop.column] + equations.start[loop.column], step)) is None:
        return None
    last, first = found[0], found[1] / found[0][loop.column]
    steps = Continuation(np.log(2), _MOST_GROWTH_STEPS, np.log(1.02), np.log(_MOST_GROWTH_PER_STEP))
    for logarithm in steps:
        if (found := fed(np.exp(logarithm) * last[loop.column], last - equations.start)) is None:
            continue
        point, feed = found
        amount = point[loop.column]
        if feed * first <= 0:
            root, is_root, _ = newton(whole, point)
            if is_root and root[loop.column] > last[loop.column] / 2:
                return root
        elif abs(feed / amount) > 2 * abs(first) or amount <= last[loop.column]:
            return None
        else:
            last = point
            steps.accept()
    return None


def coinciding(as_written: Symbolic, point: Floats, rows: Indices) -> list[Indices]:
    """Return the groups of equal variables in those rows that hold for any common values.

    Such a row's derivatives cancel within each group. One of a pair may be fixed, as a feed's
    composition is at its dew point. Two variables in different units are equal if several rows
    respond to them alike.
    """
    derivatives = Derivatives(as_written.raw, as_written.raw.rows["node"][rows])
    values = point[derivatives.columns]
    moves = np.nan_to_num(derivatives.entries(as_written.values(point)))
    moves *= np.where(values == 0, 1, values)
    equal: list[tuple[int, ...]] = []
    alike: Counter[tuple[int, ...]] = Counter()
    for entries in np.split(np.arange(len(moves)), np.flatnonzero(np.diff(derivatives.rows)) + 1):
        if len(entries) > 1 and not derivatives.is_linear[entries].all():
            columns, of_row = derivatives.columns[entries], moves[entries]
            equal += _cancelling(columns, of_row, values[entries])
            by_effect = _cancelling(columns, of_row, abs(of_row))
            alike.update(pair for pair in by_effect if len(pair) == 2)
    groups = equal or [pair for pair, count in alike.items() if count > 1]
    return [np.array(group, np.int32) for group in dict.fromkeys(groups)]


def _cancelling(columns: Indices, moves: Floats, keys: Floats) -> list[tuple[int, ...]]:
    """Group one row's variables by equal keys, if the moves cancel within every group."""
    order, least = np.argsort(keys, kind="stable"), _CANCELLED_SHARE * abs(moves).max()
    is_apart = np.diff(keys[order]) > _COINCIDENCE_GAP * abs(keys[order][1:])
    parts = np.split(order, np.flatnonzero(is_apart) + 1)
    if not (least > 0 and all(abs(moves[part].sum()) < least for part in parts)):
        return []
    groups = (sorted(columns[part[abs(moves[part]) > least]].tolist()) for part in parts)
    return [tuple(group) for group in groups if len(group) > 1]
