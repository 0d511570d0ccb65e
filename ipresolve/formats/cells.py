"""The numbers in a table's cells, as people and spreadsheets spell them."""

import math
import re
from collections.abc import Iterable

# No two parts can match the same digits, so a long cell is refused in linear time.
_NUMBER_SYNTAX = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?", re.I | re.A)
_DIGIT_SEPARATORS = re.compile(r"(?<=\d)[ '\u00a0\u2009\u202f\u2019](?=\d{3}(\D|$))")
_NO_VALUE = re.compile(r"[-?\u2013\u2014]*|n/?a|nan|null|none|[+-]?inf|#[a-z/0]+[!?]?", re.I)


def number_in(cell: str, decimal: str) -> float | None:
    """Return the cell's finite number under this decimal mark, or None."""
    text = _DIGIT_SEPARATORS.sub("", cell.removeprefix("'").replace("\u2212", "-"))
    group = "," if decimal == "." else "."
    whole = text.partition(decimal)[0]
    if group in text and not re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}(\{group}\d{{3}})+", whole):
        return None
    text = (whole.replace(group, "") + text[len(whole) :]).replace(decimal, ".")
    is_number = _NUMBER_SYNTAX.fullmatch(text) and math.isfinite(float(text))
    return float(text) if is_number else None


def decimal_marks_for(cell: str) -> list[str]:
    """Return the decimal marks under which the cell is a number."""
    return [mark for mark in ".," if number_in(cell, mark) is not None]


def is_text(column: Iterable[str]) -> bool:
    """Return whether at most half the cells are numbers, so that one typo decides nothing."""
    filled = [cell for cell in map(str.strip, column) if not _NO_VALUE.fullmatch(cell)]
    return 2 * sum(bool(decimal_marks_for(cell.strip("%$€£ "))) for cell in filled) <= len(filled)
