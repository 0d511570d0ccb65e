"""The restrictions that are neither rows nor bounds: special ordered sets and complementarity.

Presolve passes them on as they are. So their variables and rows are kept, and a point is checked
against them afterwards.
"""

from typing import Any, NamedTuple

import numpy as np

from ipresolve.problem.graph import NONE, Floats, Indices, Records

# A row's sides, by AMPL's flags: 1 if its partner has a lower bound, plus 2 if an upper.
_SIDES = np.array([(0, 0), (0, np.inf), (-np.inf, 0), (-np.inf, np.inf)])


class OrderedSet(NamedTuple):
    """At most `level` of its members are not zero, and those are neighbours."""

    level: int
    members: Indices  # in the order of their weights
    component: Any = None  # the user's own object, if there is one

    def violation(self, point: Floats) -> float:
        """The largest member outside the best run of neighbours."""
        sizes, count = np.abs(point[self.members]), len(self.members)
        if count <= self.level:
            return 0.0
        before = np.maximum.accumulate(np.append(0, sizes))
        after = np.maximum.accumulate(np.append(sizes, 0)[::-1])[::-1]
        return float(np.maximum(before[: count - self.level + 1], after[self.level :]).min())


def sets_by_number(members: Indices, numbers: Floats, weights: Floats) -> list[OrderedSet]:
    """From the suffixes `sosno` and `ref`. A negative number stands for a set of level 2."""
    order = np.lexsort((weights, numbers))
    distinct, firsts = np.unique(numbers[order], return_index=True)
    return [
        OrderedSet(1 if number > 0 else 2, own)
        for number, own in zip(distinct.tolist(), np.split(members[order], firsts)[1:], strict=True)
        if number != 0
    ]


def pair_up(
    rows: Records, variables: Records, chosen: Indices, partners: Indices, flags: Indices
) -> None:
    """Each chosen row is zero, or its partner is at the bound that the row's sign points to."""
    own = variables[partners]
    # A fixed partner has made the choice already.
    is_at = own["start"] <= own["lower"], own["start"] >= own["upper"]
    flags = np.where(own["fixed"], flags & (is_at[0] + 2 * is_at[1]), flags)
    rows["lower"][chosen], rows["upper"][chosen] = _SIDES[flags].T
    chosen, partners = chosen[~own["fixed"]], partners[~own["fixed"]]
    rows["partner"][chosen] = partners
    rows["kept"][chosen] = True
    variables["kept"][partners] = True


def pair_flags(rows: Records) -> Indices:
    return (rows["upper"] == np.inf) + 2 * (rows["lower"] == -np.inf)


def paired(rows: Records) -> Indices:
    return np.flatnonzero(rows["partner"] != NONE)


def pair_violations(bodies: Floats, partners: Records, point: Floats) -> Floats:
    """The less of what the row and its partner would have to move."""
    gaps = np.where(bodies > 0, point - partners["lower"], partners["upper"] - point)
    return np.minimum(np.abs(bodies), gaps)
