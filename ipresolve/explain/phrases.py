"""Numbers, ranges and lists in words."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from ipresolve.interval.arithmetic import Interval
from ipresolve.interval.operators import Op

# For each operator that is undefined somewhere: what it restricts, and to what.
DOMAINS = {
    Op.LOG: ("the argument of log", "positive"),
    Op.LOG10: ("the argument of log10", "positive"),
    Op.SQRT: ("the argument of sqrt", "at least 0"),
    Op.ASIN: ("the argument of asin", "between -1 and 1"),
    Op.ACOS: ("the argument of acos", "between -1 and 1"),
    Op.ACOSH: ("the argument of acosh", "at least 1"),
    Op.ATANH: ("the argument of atanh", "strictly between -1 and 1"),
    Op.DIVIDE: ("the divisor", "other than 0"),
    Op.POWER: ("the base of the power", "one that its exponent allows"),
}


def number(value: float, units: str = "", digits: int = 6) -> str:
    return f"{value + 0.0:.{digits}g} {units}".rstrip()


def digits_apart(first: float, second: float) -> int:
    """Return how many significant digits, at least 6, tell the two numbers apart."""
    return next((n for n in range(6, 17) if f"{first:.{n}g}" != f"{second:.{n}g}"), 6)


def range_text(x: Interval, units: str = "", digits: int = 6) -> str:
    lower, upper = (number(end, units, digits) for end in x)
    if lower == upper:
        return lower
    if math.isinf(x[0]):
        return "unbounded" if math.isinf(x[1]) else f"at most {upper}"
    return f"at least {lower}" if math.isinf(x[1]) else f"between {lower} and {upper}"


def facing(x: Interval, other: Interval) -> Interval:
    """Return x without the end that faces away from the other range."""
    if x[0] == x[1]:
        return x
    if x[1] <= other[0]:
        return -math.inf, x[1]
    return (x[0], math.inf) if x[0] >= other[1] else x


def listing(items: Sequence[str], most: int = 4) -> str:
    items = list(dict.fromkeys(items))
    if len(items) > most + 1:
        items = [*items[:most], f"{len(items) - most:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def listing_by(name_of: Callable[[Any], str], items: Sequence[Any], most: int = 4) -> str:
    """List the items, but name only those that are shown, since naming takes long."""
    if len(items) <= most + 1:
        return listing(list(map(name_of, items)), most)
    return listing([*map(name_of, items[:most]), f"{len(items) - most:,} more"], most)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def finite(value: float | None) -> float | None:
    """Return the value, or None if it isn't finite, as JSON has no infinity."""
    return None if value is None or not math.isfinite(value) else float(value) + 0.0
