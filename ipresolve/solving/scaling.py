"""Scaling factors of our own, from a point at which most equations hold."""

import numpy as np

from ipresolve.nlp.derivatives import Derivatives
from ipresolve.nlp.values import values_at
from ipresolve.problem.conditions import FROM_BOUNDS, FROM_ROW
from ipresolve.problem.graph import Floats, Indices, as_indices
from ipresolve.problem.reduced import Reduced
from ipresolve.solving.judge.reading import Reading

_NOTHING = 1e-12  # a value that tells nothing of its size
_FELT = 4  # A variable counts in a row once it makes up this part of the terms.


def factors_at(reading: Reading, reduced: Reduced, kinds: Indices | None) -> list[Floats]:
    """For the variables, the rows and the objective. They are powers of 2, which lose no digit.

    A row is measured as the solver gets it, since a substitution may bring in far larger terms.
    Raises TooDense.
    """
    problem, table = reduced.problem, reduced.conditions
    own = Derivatives(problem, as_indices(table["node"], problem.objectives))
    with np.errstate(all="ignore"):
        sizes, steepest = sizes_at(reading, kinds), np.zeros(len(own.roots))
        slopes = abs(own.entries(values_at(problem, reading.point)))
        np.fmax.at(steepest, own.rows, np.where(slopes < np.inf, slopes, 0) * sizes[own.columns])
    (conditions, goals), rows = np.split(steepest, [len(table)]), np.ones(len(problem.rows))
    for kind, field, found in (FROM_ROW, "row", rows), (FROM_BOUNDS, "variable", sizes):
        is_own = table["kind"] == kind
        found[table[field][is_own]] = conditions[is_own]
    # A slope may vanish by chance, so each variable's share of the value counts too.
    shares = abs(reading.goal) / np.bincount(own.rows, minlength=len(own.roots)).clip(1)
    return [_inverse(part) for part in (sizes, rows, np.fmax(goals, shares[len(table) :]))]


def sizes_at(reading: Reading, kinds: Indices | None) -> Floats:
    """A value that is small by chance is measured as its rows and its like variables suggest."""
    values = abs(reading.point)
    most = np.maximum(1, values)
    if kinds is not None:
        largest = np.zeros(kinds.max(initial=0) + 2)  # The last is for those without a kind.
        np.fmax.at(largest, kinds[kinds >= 0], values[kinds >= 0])
        most = np.where(largest[kinds] > _NOTHING, largest[kinds], most)
    most = np.minimum(most, np.maximum(values, abs(reading.bounds).max(axis=0)))
    with np.errstate(all="ignore"):
        return np.maximum(np.clip(reading.rivals / _FELT, values, most), _NOTHING)


def _inverse(sizes: Floats) -> Floats:
    is_known = (_NOTHING**2 < sizes) & (sizes < np.inf)
    return np.exp2(-np.rint(np.log2(np.where(is_known, sizes, 1))))
