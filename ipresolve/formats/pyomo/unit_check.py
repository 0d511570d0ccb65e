"""Pyomo's own check of units, row by row."""

import re

from pyomo.core import value
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.units_container import UnitsError, units

from ipresolve.formats.pyomo.kernel import is_kernel
from ipresolve.formats.pyomo.source import Source
from ipresolve.formats.pyomo.units import units_of
from ipresolve.runtime.budget import time_left

# A ContinuousSet has no units, so the equations that discretise it never agree.
_DISCRETIZATION_ENDINGS = ("_disc_eq", "_cont_eq")
_MISMATCH_MESSAGE = re.compile(r"(\S.*?) not compatible with (.*?)\.?$")


def unit_clashes(source: Source) -> tuple[list[int], str]:
    """Return the rows with inconsistent units found in time, and a note on the first one."""
    rows, reason, budget = list[int](), "", time_left()
    if is_kernel(source.model) or not any(map(units_of, source.variables)):
        return rows, reason
    for place, row in enumerate(source.components.constraints):
        if budget.exhausted:
            break
        try:
            if not row.parent_component().local_name.endswith(_DISCRETIZATION_ENDINGS):
                _compare_sides(row)
        except (UnitsError, TypeError) as error:
            found = _MISMATCH_MESSAGE.search(str(error).rpartition(": ")[2])
            reason = reason if rows or not found else " ({} against {})".format(*found.groups())
            rows.append(place)
    return rows, reason


def _compare_sides(row: ConstraintData) -> None:
    """Check like `assert_units_consistent`, but without logging. Zero needs no units."""
    bounds = [side for side in (row.lower, row.upper) if side is not None and value(side) != 0]
    units.get_units(sum(bounds, row.body))
