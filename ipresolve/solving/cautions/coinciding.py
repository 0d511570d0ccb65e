"""Equations that hold only because two sets of variables are equal, as two phases may be."""

import numpy as np

from ipresolve.nlp.derivatives import Derivatives
from ipresolve.nlp.symbolic import Symbolic
from ipresolve.problem.graph import Floats, Indices

_EQUAL, _CANCELLED = 1e-5, 1e-3  # relative: two values, and the sum of their slopes


def coinciding(as_written: Symbolic, point: Floats, rows: Indices) -> list[Indices]:
    """The groups of equal variables in those of these rows that hold for any common values.

    Such a row's slopes cancel within each group. One of a pair may be fixed, as a feed's
    composition is at its dew point.
    """
    derivatives = Derivatives(as_written.raw, as_written.raw.rows["node"][rows])
    values, own = as_written.values(point), point[derivatives.columns]
    moves = np.nan_to_num(derivatives.entries(values)) * np.where(own == 0, 1, own)
    groups: dict[tuple[int, ...], Indices] = {}
    for entries in np.split(np.arange(len(own)), np.flatnonzero(np.diff(derivatives.rows)) + 1):
        entries = entries[np.argsort(own[entries], kind="stable")]
        if len(entries) < 2 or derivatives.is_linear[entries].all():
            continue
        is_apart = np.diff(own[entries]) > _EQUAL * abs(own[entries][1:])
        parts, least = (
            np.split(entries, np.flatnonzero(is_apart) + 1),
            _CANCELLED * abs(moves[entries]).max(),
        )
        if least > 0 and all(abs(moves[part].sum()) < least for part in parts):
            felt = (np.sort(derivatives.columns[part[abs(moves[part]) > least]]) for part in parts)
            groups |= {tuple(group.tolist()): group for group in felt if len(group) > 1}
    return list(groups.values())
