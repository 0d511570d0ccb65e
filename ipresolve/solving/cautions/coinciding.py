"""Equations that hold only because two sets of variables are equal, as two phases may be."""

from collections import Counter

import numpy as np

from ipresolve.nlp.derivatives import Derivatives
from ipresolve.nlp.symbolic import Symbolic
from ipresolve.problem.graph import Floats, Indices

_EQUAL, _CANCELLED = 1e-5, 1e-3  # relative: two values, and the sum of their slopes


def coinciding(as_written: Symbolic, point: Floats, rows: Indices) -> list[Indices]:
    """The groups of equal variables in those of these rows that hold for any common values.

    Such a row's slopes cancel within each group. One of a pair may be fixed, as a feed's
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
            alike.update(
                pair for pair in _cancelling(columns, of_row, abs(of_row)) if len(pair) == 2
            )
    groups = equal or [pair for pair, count in alike.items() if count > 1]
    return [np.array(group, np.int32) for group in dict.fromkeys(groups)]


def _cancelling(columns: Indices, moves: Floats, keys: Floats) -> list[tuple[int, ...]]:
    """The variables of one row in groups of equal keys, if the moves cancel within every group."""
    order, least = np.argsort(keys, kind="stable"), _CANCELLED * abs(moves).max()
    is_apart = np.diff(keys[order]) > _EQUAL * abs(keys[order][1:])
    parts = np.split(order, np.flatnonzero(is_apart) + 1)
    if not (least > 0 and all(abs(moves[part].sum()) < least for part in parts)):
        return []
    groups = (sorted(columns[part[abs(moves[part]) > least]].tolist()) for part in parts)
    return [tuple(group) for group in groups if len(group) > 1]
