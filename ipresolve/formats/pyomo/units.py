"""Pyomo's units: naming them as engineers do, converting to them, and checking each row's."""

import re

from pyomo.core import value
from pyomo.core.base import NumericValue
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.units_container import UnitsError, units

from ipresolve.formats.pyomo.objects import Model, Part, holder_of, is_kernel
from ipresolve.runtime.budget import time_left

_UNIT_FACTOR = re.compile(r"([*/]?)(\w+)(?:\*\*(\d+))?")
# By the powers of kg, m and s, in which IDAES declares everything.
_DERIVED_UNITS = {
    (1, -1, -2): "Pa",
    (1, -2, -2): "Pa/m",
    (1, -1, -1): "Pa*s",
    (1, 1, -2): "N",
    (1, 0, -2): "N/m",
    (1, 2, -2): "J",
    (0, 2, -2): "J/kg",
    (1, 2, -3): "W",
    (1, 1, -3): "W/m",
    (1, 0, -3): "W/m**2",
}
_ELECTRIC_UNITS = {"W/A": "V", "W/A**2": "ohm"}


def units_of(item: Part) -> str:
    """Return the units that a variable or a parameter is declared with, or ""."""
    declared = _declared_units(item)
    return "" if declared is None else _unit_name(declared)


def in_units_of(item: Part, quantity: NumericValue) -> float | None:
    """Convert a quantity to the item's units, as `fix` would. Raises ValueError if it can't."""
    target = _declared_units(item)
    try:
        number, given = value(quantity, exception=False), units.get_units(quantity)
    except (UnitsError, ArithmeticError) as error:
        raise ValueError(f"it can't be evaluated ({error})") from None
    if number is None or (target is None and not _unit_name(given)):
        return number
    try:
        return units.convert_value(number, given, units.dimensionless if target is None else target)
    except (UnitsError, TypeError):  # Pint's own errors are TypeErrors.
        source = _unit_name(given) or "a pure number"
        wanted = units_of(item) or "an input without units"
        raise ValueError(f"Pyomo can't convert {source} to {wanted}") from None


def _declared_units(item: Part) -> NumericValue | None:
    holder = holder_of(item)
    return holder.get_units() if hasattr(holder, "get_units") else None


def _unit_name(unit: NumericValue) -> str:
    if unit is None or (text := str(unit)) == "dimensionless":
        return ""
    powers, others = dict.fromkeys(("kg", "m", "s"), 0), ""
    for sign, name, power in _UNIT_FACTOR.findall(text):
        if name in powers:
            powers[name] = int(power or 1) * (-1 if sign == "/" else 1)
        else:
            others += f"{sign or '*'}{name}{'**' if power else ''}{power}"
    derived = _DERIVED_UNITS.get((powers["kg"], powers["m"], powers["s"]))
    if derived is None or _UNIT_FACTOR.sub("", text):  # What is left over is a fractional power.
        return text
    return _ELECTRIC_UNITS.get(derived + others, derived + others)


# A ContinuousSet has no units, so the equations that discretise it never agree.
_DISCRETIZATION_ENDINGS = ("_disc_eq", "_cont_eq")
_MISMATCH_MESSAGE = re.compile(r"(\S.*?) not compatible with (.*?)\.?$")


def unit_clashes(
    model: Model, variables: list[Part], constraints: list[ConstraintData]
) -> tuple[list[int], str]:
    """Return the rows with inconsistent units found in time, and a note on the first one."""
    rows, reason, budget = list[int](), "", time_left()
    if is_kernel(model) or not any(map(units_of, variables)):
        return rows, reason
    for place, row in enumerate(constraints):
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
