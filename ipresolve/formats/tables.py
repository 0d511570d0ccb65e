"""Tables of numbers as CSV: reading what spreadsheets save, and writing what they can open."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ipresolve.problem.graph import Floats
from ipresolve.runtime.errors import FormatError
from ipresolve.runtime.files import decode, read_bytes

Line = tuple[int, list[str]]  # its number, and its cells

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.I | re.A)
_FILLERS = re.compile(r"(?<=\d)[ '\u00a0\u2009\u202f\u2019](?=\d{3}(\D|$))")
# What a spreadsheet would take for a formula, a number, a date or a truth value.
_NO_TEXT = re.compile(
    r"[=+\-@\t\r\d.']|(true|false|(jan|feb|mar|apr|may|jun|jul|aug|sept?|oct|nov|dec)[a-z]*-?\d+)$",
    re.I,
)


def read_samples(path: Path, is_name: Callable[[str], bool]) -> tuple[list[str], Floats]:
    """The header is the first line that has a name. A column without a heading is left out."""
    data = read_bytes(path)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise FormatError(f"{path}: this is a workbook; save it as CSV, or pass pandas.read_excel")
    text = decode(data).rstrip("\x1a")
    try:
        found = {mark: _from_the_header(text, mark, is_name) for mark in ";\t,|"}
    except csv.Error as error:
        raise FormatError(f"{path}: this is no CSV file ({error})") from None
    mark = max(found, key=lambda own: sum(map(is_name, found[own][0][1])) if found[own] else 0)
    if not found[mark]:
        first = text.strip().partition("\n")[0][:80]
        cause = "no line names a variable or a parameter of the model"
        raise FormatError(f"{path}: {cause}; the first is {first!r}")
    (number, header), *lines = found[mark]
    for name in (name for name in header if name and not is_name(name)):
        raise FormatError(f"{path}, line {number}: the model has no variable or parameter {name!r}")
    lines = [line for line in lines if line[1] != header and not line[1][0].startswith("# ")]
    if not lines:
        raise FormatError(f"{path}: there are no samples below its header, in line {number}")
    cells = list(_cells(path, header, lines))
    decimal = _decimal_mark(
        path, cells, "," if mark == ";" and len(header) > 1 else "." if mark == "," else ""
    )
    numbers = [_number(path, cell, decimal) for cell in cells]
    return list(filter(None, header)), np.reshape(numbers, (len(lines), -1))


def _from_the_header(text: str, mark: str, is_name: Callable[[str], bool]) -> list[Line]:
    reader, lines = (
        csv.reader(io.StringIO(text, newline=None), delimiter=mark, skipinitialspace=True),
        list[Line](),
    )
    for cells in reader:
        cells = [
            cell.strip().removeprefix("'") for cell in (cells if lines else _rejoined(cells, mark))
        ]
        if any(cells) and (lines or any(map(is_name, cells))):
            lines.append((reader.line_num, cells))
    return lines


def _rejoined(cells: list[str], mark: str) -> list[str]:
    """A name such as x[1,2] may have been typed without quotes."""
    joined: list[str] = []
    for cell in cells:
        is_open = bool(joined) and joined[-1].count("[") > joined[-1].count("]")
        joined.append(f"{joined.pop()}{mark}{cell}" if is_open else cell)
    return joined


def _cells(path: Path, header: list[str], lines: list[Line]) -> Iterator[tuple[int, str, str]]:
    """With its line's number and its column's name."""
    last = max(place for place, name in enumerate(header) if name)
    for number, cells in lines:
        if any(cells[last + 1 :]):
            cause = (
                "it has more values than the header has names; is a comma also its decimal mark?"
            )
            raise FormatError(f"{path}, line {number}: {cause}")
        for name, cell in zip(header, [*cells, *[""] * len(header)], strict=False):
            if name:
                yield number, name, _FILLERS.sub("", cell.replace("\u2212", "-"))


def _decimal_mark(path: Path, cells: list[tuple[int, str, str]], usual: str) -> str:
    """From a number that can be read only one way, or else the usual one for the separator."""
    doubtful = [cell for cell in cells if "," in cell[2] or "." in cell[2]]
    for _, _, text in doubtful:
        if len(marks := [mark for mark in ".," if _plain(text, mark) is not None]) == 1:
            return marks[0]
    for number, name, text in doubtful:
        if _plain(text, ".") is not None and (not usual or usual not in text):
            cause = f"{name} is {text}, in which the mark may be decimal or for thousands"
            raise FormatError(f"{path}, line {number}: {cause}; show one more decimal place")
    return usual or "."


def _plain(text: str, decimal: str) -> str | None:
    group = "," if decimal == "." else "."
    whole = text.partition(decimal)[0]
    if group in text and not re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}(\{group}\d{{3}})+", whole):
        return None
    text = (whole.replace(group, "") + text[len(whole) :]).replace(decimal, ".")
    return text if _NUMBER.fullmatch(text) else None


def _number(path: Path, cell: tuple[int, str, str], decimal: str) -> float:
    number, name, text = cell
    if (plain := _plain(text, decimal)) is None or not np.isfinite(float(plain)):
        what = (
            f"is {text!r}, which is no number with the decimal mark {decimal!r}"
            if text
            else "has no value"
        )
        raise FormatError(f"{path}, line {number}: {name} {what}")
    return float(plain)


def as_csv(header: list[str], rows: Iterable[Iterable[Any]]) -> str:
    """A missing number is an empty cell. An apostrophe keeps a spreadsheet from acting on text."""
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerows(map(_cell, row) for row in (header, *rows))
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return f"'{value}" if _NO_TEXT.match(value.lstrip(" ")) else value
    return "" if value != value else value
