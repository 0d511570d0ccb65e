"""Disjunctive constraints: special ordered sets (SOS) and complementarity conditions.

Presolve passes them on as they are. So their variables and rows are kept, and a point is checked
against them afterwards.
"""

from typing import Any, NamedTuple

import numpy as np

from ipresolve.problem.graph import NONE, Floats, Indices, Records

# A row's sides, by AMPL's flags: 1 if its partner has a lower bound, plus 2 if an upper.
_SIDES_BY_FLAGS = np.array([(0, 0), (0, np.inf), (-np.inf, 0), (-np.inf, np.inf)])


class OrderedSet(NamedTuple):
    """A special ordered set: at most `level` members are nonzero, and those are adjacent."""

    level: int
    members: Indices  # in the order of their weights
    component: Any = None  # the user's own object, if there is one

    def violation(self, point: Floats) -> float:
        """Return the largest magnitude outside the best run of adjacent members."""
        sizes, count = np.abs(point[self.members]), len(self.members)
        if count <= self.level:
            return 0.0
        before = np.maximum.accumulate(np.append(0, sizes))
        after = np.maximum.accumulate(np.append(sizes, 0)[::-1])[::-1]
        return float(np.maximum(before[: count - self.level + 1], after[self.level :]).min())


def sets_by_number(members: Indices, numbers: Floats, weights: Floats) -> list[OrderedSet]:
    """Build the sets from the suffixes `sosno` and `ref`. A negative number means SOS2."""
    order = np.lexsort((weights, numbers))
    distinct, firsts = np.unique(numbers[order], return_index=True)
    groups = zip(distinct.tolist(), np.split(members[order], firsts)[1:], strict=True)
    return [OrderedSet(1 if number > 0 else 2, group) for number, group in groups if number != 0]


def set_complementarity(
    rows: Records, variables: Records, chosen: Indices, partners: Indices, flags: Indices
) -> None:
    """Require each chosen row to be zero, or its partner at the bound that its sign points to."""
    partner = variables[partners]
    start, fixed = partner["start"], partner["fixed"]
    # A fixed partner has made the choice already.
    at_bounds = (start <= partner["lower"]) + 2 * (start >= partner["upper"])
    flags = np.where(fixed, flags & at_bounds, flags)
    rows["lower"][chosen], rows["upper"][chosen] = _SIDES_BY_FLAGS[flags].T
    chosen, partners = chosen[~fixed], partners[~fixed]
    rows["partner"][chosen] = partners
    rows["kept"][chosen] = True
    variables["kept"][partners] = True


def pair_flags(rows: Records) -> Indices:
    return (rows["upper"] == np.inf) + 2 * (rows["lower"] == -np.inf)


def complementary_rows(rows: Records) -> Indices:
    return np.flatnonzero(rows["partner"] != NONE)


def pair_violations(bodies: Floats, partners: Records, point: Floats) -> Floats:
    """Return by pair the smaller of the row's distance from 0 and its partner's from its bound."""
    gaps = np.where(bodies > 0, point - partners["lower"], partners["upper"] - point)
    return np.minimum(np.abs(bodies), gaps)
