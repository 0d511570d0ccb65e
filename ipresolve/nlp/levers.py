"""The numbers of a problem that a repair may change: fixed values, bounds, inequalities' sides."""

from enum import IntEnum

import numpy as np

from ipresolve.nlp.symbolic import SIDES, Symbolic, set_sides
from ipresolve.problem.graph import NONE
from ipresolve.runtime.arrays import Floats, Records

VALUE = 2  # in place of a side
_MAX_GUARD_BOUND = 1e-5  # A bound this close to zero is taken to guard the physics.


class Standing(IntEnum):
    """A standing says how readily a repair may change a number. Lower ones are changed first."""

    STREAM = 0  # a fixed value in a port
    SETTING = 1
    BUILT_IN = 2  # it came with a library's block, or only says that something is absent
    CONSTANT = 3  # of nature, or a bound that guards the physics


LEVER = np.dtype(
    [
        ("is_row", np.bool_),
        ("index", np.int32),
        ("side", np.int8),  # 0, 1 or VALUE
        ("standing", np.int8),
        ("old", np.float64),
        ("limit", np.float64),  # how far a side can go
    ]
)


def levers_of(symbolic: Symbolic) -> Records:
    """List the levers: the fixed values, bounds and inequalities' sides that a repair may change.

    An equation has none, nor has a side that is computed from symbols.
    """
    variables, rows = symbolic.raw.variables, symbolic.raw.rows
    found = [_levers(False, VALUE, variables["fixed"], variables["start"])]
    is_inequality = (rows["lower"] != rows["upper"]) & (rows["partner"] == NONE)
    for side, name in enumerate(SIDES):
        for is_row, table, chosen in ((False, variables, True), (True, rows, is_inequality)):
            chosen = chosen & np.isfinite(table[name])
            formulas = symbolic.sides[symbolic.sides["side"] == side]
            chosen[formulas["index"][formulas["is_row"] == is_row]] = False
            found.append(_levers(is_row, side, chosen, table[name]))
    return np.concatenate(found)


def _levers(is_row: bool, side: int, chosen: np.ndarray, values: Floats) -> Records:
    levers = np.zeros(chosen.sum(), LEVER)
    levers["is_row"], levers["side"], levers["index"] = is_row, side, np.flatnonzero(chosen)
    levers["old"], levers["limit"] = values[chosen], (-np.inf, np.inf, np.nan)[side]
    is_guard = side != VALUE and not is_row
    at_zero = abs(levers["old"]) <= _MAX_GUARD_BOUND * is_guard
    levers["standing"] = np.where(at_zero, Standing.BUILT_IN + is_guard, Standing.SETTING)
    return levers


def moved(symbolic: Symbolic, levers: Records, numbers: Floats, point: Floats) -> Symbolic:
    """Return the problem with these numbers for the levers, and the point for the unknowns."""
    variables, is_value = symbolic.raw.variables, levers["side"] == VALUE
    point = np.where(variables["fixed"], variables["start"], point)
    point[levers["index"][is_value]] = numbers[is_value]
    changed = symbolic.at(point)
    set_sides(changed.raw, levers, numbers)
    return changed
