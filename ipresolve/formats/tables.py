"""Tables as CSV: reading what spreadsheets save, and writing what they can open."""

import contextlib
import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ipresolve.formats.cells import is_text, marks_for, number_in
from ipresolve.problem.graph import Floats
from ipresolve.runtime.errors import FormatError
from ipresolve.runtime.files import decode, read_bytes

Line = tuple[int, list[str]]  # its number, and its cells
Column = tuple[str, list[str]]  # its heading, and its cells
IsName = Callable[[str], bool]

MOST_BYTES, MOST_CELLS = 100_000_000, 10_000_000
_MOST_HEADER_LINES = 1_000  # among which the header is sought
_SHOWN = 80  # characters of a cell, in a message
_FENCES = "```", "~~~"
# What a spreadsheet would take for a formula, a number, a date or a truth value.
_NO_TEXT = re.compile(
    r"\s*([=+\-@\t\r\d.']"
    r"|(true|false|(jan|feb|mar|apr|may|jun|jul|aug|sept?|oct|nov|dec)[a-z]*-?\d+)$)",
    re.I,
)
# What some reader takes for the end of a cell or of a line.
_NEEDS_QUOTES = re.compile(r'[",;\x00-\x1f\x85\u2028\u2029]|^ ')


class Table(NamedTuple):
    names: list[str]
    points: Floats  # a row of their values for each
    texts: list[Column]


def read_samples(path: Path, is_name: IsName, fault: Callable[[str], str]) -> Table:
    """`fault` says what is wrong with a heading, if anything. A column without one is left out."""
    text = _text_of(path)
    headers = {mark: _header(text, mark, is_name) for mark in ";\t,|"}
    mark = max(headers, key=lambda own: sum(map(is_name, headers[own][1])))
    number, header = headers[mark]
    if not header:
        first = _short(text.strip().partition("\n")[0])
        cause = "no line names a variable or a parameter of the model"
        raise FormatError(f"{path}: {cause}; the first is {first!r}")
    lines = _body(path, text, mark, headers[mark])
    inputs, texts = list[Column](), list[Column]()
    for name, cells in _columns(path, header, lines):
        if not fault(name):
            inputs.append((name, cells))
        elif is_text(cells):
            texts.append((_as_typed(name), list(map(_as_typed, cells))))
        else:
            raise FormatError(f"{path}, line {number}: {_short(fault(name), 3 * _SHOWN)}")
    usual = "," if mark == ";" and len(header) > 1 else "." if mark == "," else ""
    decimal = _decimal_mark(path, _cells(lines, inputs), usual)
    numbers = np.fromiter((_number(path, own, decimal) for own in _cells(lines, inputs)), float)
    return Table([name for name, _ in inputs], numbers.reshape(len(lines), -1), texts)


def _text_of(path: Path) -> str:
    data = read_bytes(path, MOST_BYTES)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise FormatError(f"{path}: this is a workbook; save it as CSV, or pass pandas.read_excel")
    return decode(data).rstrip("\x1a")


def _lines(text: str, mark: str) -> Iterator[Line]:
    """Those that aren't blank."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=mark, skipinitialspace=True)
    for cells in reader:
        if any(cells := [cell.strip() for cell in cells]):
            yield reader.line_num, cells


def _header(text: str, mark: str, is_name: IsName) -> Line:
    """Sought within a fence first, as prose may surround one. It has no cells if there is none."""
    lines: list[Line] = []
    with contextlib.suppress(csv.Error):  # With the wrong mark, a whole line is one cell.
        for number, cells in islice(_lines(text, mark), _MOST_HEADER_LINES):
            lines.append((number, _rejoined(cells, mark)))
    fence = next((place for place, (_, cells) in enumerate(lines) if _is_fence(cells)), 0)
    return _above_numbers(lines[fence:], is_name) or _above_numbers(lines, is_name) or (0, [])


def _above_numbers(lines: list[Line], is_name: IsName) -> Line | None:
    """The last line with a name before the numbers begin, as a title may be a name too."""
    found: Line | None = None
    for line in lines:
        if any(map(marks_for, line[1])):
            if found:
                break
        elif any(map(is_name, line[1])) and not (found and found[1] == line[1]):
            found = line
    return found or next((line for line in lines if any(map(is_name, line[1]))), None)


def _is_fence(cells: list[str]) -> bool:
    return cells[0].startswith(_FENCES) and not any(cells[1:])


def _rejoined(cells: list[str], mark: str) -> list[str]:
    """A name such as x[1,2] may have been typed without quotes."""
    groups: list[list[str]] = []
    depth = 0
    for cell in cells:
        if not depth:
            groups.append([])
        groups[-1].append(cell)
        depth = max(0, depth + cell.count("[") - cell.count("]"))
    return list(map(mark.join, groups))


def _body(path: Path, text: str, mark: str, header: Line) -> list[Line]:
    """The lines below the header, up to a closing fence."""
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
    """Line by line, each with its line's number and its heading."""
    for place, (number, _) in enumerate(lines):
        for name, cells in columns:
            yield number, name, cells[place]


def _decimal_mark(path: Path, cells: Iterable[tuple[int, str, str]], usual: str) -> str:
    """From a number that can be read only one way, or else the usual one for the separator."""
    doubt = ""
    for number, name, text in cells:
        marks = marks_for(text) if "," in text or "." in text else []
        if len(marks) == 1:
            return marks[0]
        if marks and not doubt and (not usual or usual not in text):
            cause = f"{name} is {text}, in which the mark may be decimal or for thousands"
            doubt = f"{path}, line {number}: {cause}; show one more decimal place"
    if doubt:
        raise FormatError(doubt)
    return usual or "."


def _number(path: Path, cell: tuple[int, str, str], decimal: str) -> float:
    number, name, text = cell
    if (found := number_in(text, decimal)) is None:
        what = f"is {_short(text)!r}, which is no number with the decimal mark {decimal!r}"
        raise FormatError(f"{path}, line {number}: {name} {what if text else 'has no value'}")
    return found


def _short(text: str, most: int = _SHOWN) -> str:
    return text if len(text) <= most else f"{text[:most]}..."


def _as_typed(text: str) -> str:
    """Without the apostrophe that `as_csv` adds."""
    return text[1:] if text.startswith("'") and _NO_TEXT.match(text[1:]) else text


def as_csv(header: list[str], rows: Iterable[Iterable[object]]) -> str:
    """A missing number is an empty cell. An apostrophe keeps a spreadsheet from acting on text."""
    return "".join(",".join(map(_cell, row)) + "\n" for row in (header, *rows))


def _cell(value: object) -> str:
    """Python's own writer leaves a carriage return unquoted if lines don't end in one."""
    if not isinstance(value, str):
        return "" if value != value else str(value)
    text = f"'{value}" if _NO_TEXT.match(value) else value
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
