"""Tables as CSV: reading what spreadsheets save, and writing what they can open."""

import contextlib
import csv
import io
import math
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ipresolve.problem.graph import Floats
from ipresolve.runtime.errors import FormatError
from ipresolve.runtime.files import decode, read_bytes

Line = tuple[int, list[str]]  # its number, and its cells
Column = tuple[str, list[str]]  # its heading, and its cells
IsName = Callable[[str], bool]

MOST_BYTES, MOST_CELLS = 100_000_000, 10_000_000
_MAX_HEADER_LINES = 1_000  # among which the header is sought
_QUOTE_LENGTH = 80  # of a cell, in a message
_FENCES = "```", "~~~"
# What a spreadsheet would take for a formula, a number, a date or a truth value.
_NEEDS_APOSTROPHE = re.compile(
    r"\s*([=+\-@\t\r\d.']"
    r"|(true|false|(jan|feb|mar|apr|may|jun|jul|aug|sept?|oct|nov|dec)[a-z]*-?\d+)$)",
    re.I,
)
# What some reader takes for the end of a cell or of a line.
_NEEDS_QUOTES = re.compile(r'[",;\x00-\x1f\x85\u2028\u2029]|^ ')


class Table(NamedTuple):
    names: list[str]
    points: Floats  # a row for each sample, and a column for each name
    texts: list[Column]


def read_samples(path: Path, is_name: IsName, fault: Callable[[str], str]) -> Table:
    """Read a table of samples, leaving out columns without a heading.

    `fault` says what is wrong with a heading, if anything.
    """
    text = _text_of(path)
    headers = {mark: _find_header(text, mark, is_name) for mark in ";\t,|"}
    mark = max(headers, key=lambda mark: sum(map(is_name, headers[mark][1])))
    number, header = headers[mark]
    if not header:
        first = _shortened(text.strip().partition("\n")[0])
        cause = "no line names a variable or a parameter of the model"
        raise FormatError(f"{path}: {cause}; the first is {first!r}")
    lines = _body(path, text, mark, headers[mark])
    inputs, texts = list[Column](), list[Column]()
    for name, cells in _columns(path, header, lines):
        if not fault(name):
            inputs.append((name, cells))
        elif is_text(cells):
            texts.append((_unescaped(name), list(map(_unescaped, cells))))
        else:
            cause = _shortened(fault(name), 3 * _QUOTE_LENGTH)
            raise FormatError(f"{path}, line {number}: {cause}")
    usual = "," if mark == ";" and len(header) > 1 else "." if mark == "," else ""
    decimal = _decimal_mark(path, _cells(lines, inputs), usual)
    values = (_cell_value(path, cell, decimal) for cell in _cells(lines, inputs))
    numbers = np.fromiter(values, float)
    return Table([name for name, _ in inputs], numbers.reshape(len(lines), -1), texts)


def _text_of(path: Path) -> str:
    data = read_bytes(path, MOST_BYTES)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise FormatError(f"{path}: this is a workbook; save it as CSV, or pass pandas.read_excel")
    return decode(data).rstrip("\x1a")


def _lines(text: str, mark: str) -> Iterator[Line]:
    """Yield the lines that aren't blank."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=mark, skipinitialspace=True)
    for cells in reader:
        if any(cells := [cell.strip() for cell in cells]):
            yield reader.line_num, cells


def _find_header(text: str, mark: str, is_name: IsName) -> Line:
    """Find the header, first within a code fence, as prose may surround one. It may be empty."""
    lines: list[Line] = []
    with contextlib.suppress(csv.Error):  # With the wrong mark, a whole line is one cell.
        for number, cells in islice(_lines(text, mark), _MAX_HEADER_LINES):
            lines.append((number, _rejoined(cells, mark)))
    fence = next((place for place, (_, cells) in enumerate(lines) if _is_fence(cells)), 0)
    return _above_numbers(lines[fence:], is_name) or _above_numbers(lines, is_name) or (0, [])


def _above_numbers(lines: list[Line], is_name: IsName) -> Line | None:
    """Return the last line with a name above the numbers, as a title may be a name too."""
    found: Line | None = None
    for line in lines:
        if any(map(decimal_marks_for, line[1])):
            if found:
                break
        elif any(map(is_name, line[1])) and not (found and found[1] == line[1]):
            found = line
    return found or next((line for line in lines if any(map(is_name, line[1]))), None)


def _is_fence(cells: list[str]) -> bool:
    return cells[0].startswith(_FENCES) and not any(cells[1:])


def _rejoined(cells: list[str], mark: str) -> list[str]:
    """Rejoin names such as x[1,2] that were typed without quotes, and so split."""
    groups: list[list[str]] = []
    depth = 0
    for cell in cells:
        if not depth:
            groups.append([])
        groups[-1].append(cell)
        depth = max(0, depth + cell.count("[") - cell.count("]"))
    return list(map(mark.join, groups))


def _body(path: Path, text: str, mark: str, header: Line) -> list[Line]:
    """Return the lines below the header, up to a closing fence."""
    (start, names), body = header, list[Line]()
    most = MOST_CELLS // sum(map(bool, names))
    lines = (line for line in _lines(text, mark) if line[0] > start)
    try:
        for number, cells in lines:
            if _is_fence(cells):
                break
            if cells != names and not cells[0].startswith("# "):
                body.append((number, cells))
            if len(body) > most:
                raise FormatError(f"{path}: it holds more than the limit of {MOST_CELLS:,} cells")
        for number in (number for number, cells in lines if _is_fence(cells)):
            raise FormatError(f"{path}, line {number}: a second fenced block begins; keep one")
    except csv.Error as error:
        raise FormatError(f"{path}: this is no CSV file ({error})") from None
    if not body:
        raise FormatError(f"{path}: there are no samples below its header, in line {start}")
    return body


def _columns(path: Path, header: list[str], lines: list[Line]) -> Iterator[Column]:
    places = [place for place, name in enumerate(header) if name]
    for number in (number for number, cells in lines if any(cells[places[-1] + 1 :])):
        cause = "it has more values than the header has names; is a comma also its decimal mark?"
        raise FormatError(f"{path}, line {number}: {cause}")
    for place in places:
        yield header[place], [cells[place] if place < len(cells) else "" for _, cells in lines]


def _cells(lines: list[Line], columns: list[Column]) -> Iterator[tuple[int, str, str]]:
    """Yield (line number, heading, text) for each cell, line by line."""
    for place, (number, _) in enumerate(lines):
        for name, cells in columns:
            yield number, name, cells[place]


def _decimal_mark(path: Path, cells: Iterable[tuple[int, str, str]], usual: str) -> str:
    """Infer the decimal mark from an unambiguous number, or else take the usual one."""
    ambiguity = ""
    for number, name, text in cells:
        marks = decimal_marks_for(text) if "," in text or "." in text else []
        if len(marks) == 1:
            return marks[0]
        if marks and not ambiguity and (not usual or usual not in text):
            cause = f"{name} is {text}, in which the mark may be decimal or for thousands"
            ambiguity = f"{path}, line {number}: {cause}; show one more decimal place"
    if ambiguity:
        raise FormatError(ambiguity)
    return usual or "."


def _cell_value(path: Path, cell: tuple[int, str, str], decimal: str) -> float:
    number, name, text = cell
    if (found := number_in(text, decimal)) is None:
        what = f"is {_shortened(text)!r}, which is no number with the decimal mark {decimal!r}"
        raise FormatError(f"{path}, line {number}: {name} {what if text else 'has no value'}")
    return found


def _shortened(text: str, most: int = _QUOTE_LENGTH) -> str:
    return text if len(text) <= most else f"{text[:most]}..."


def _unescaped(text: str) -> str:
    """Remove the apostrophe that `as_csv` adds."""
    return text[1:] if text.startswith("'") and _NEEDS_APOSTROPHE.match(text[1:]) else text


def as_csv(header: list[str], rows: Iterable[Iterable[object]]) -> str:
    """Return CSV text, NaN as empty. An apostrophe stops a spreadsheet from acting on text."""
    return "".join(",".join(map(_format_cell, row)) + "\n" for row in (header, *rows))


def _format_cell(value: object) -> str:
    """Format a cell. Python's writer won't do, as it may leave a carriage return unquoted."""
    if not isinstance(value, str):
        return "" if value != value else str(value)
    text = f"'{value}" if _NEEDS_APOSTROPHE.match(value) else value
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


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
