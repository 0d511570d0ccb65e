"""A solver's answer, as a text .sol file."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from ipresolve.formats.nl.words import pairs
from ipresolve.formats.origin import Kind, Suffix
from ipresolve.problem.graph import Floats
from ipresolve.runtime.errors import FormatError
from ipresolve.runtime.files import decode, read_bytes

# If the second option has this value, a tolerance follows the counts.
_WITH_TOLERANCE = "3"


class SolFile(NamedTuple):
    message: str
    code: int  # AMPL's solve_result_num
    values: Floats  # empty if there are none
    duals: Floats
    suffixes: list[Suffix]


class NlFile(Protocol):
    """A problem that has been written for a solver."""

    row_count: int
    width: int

    @property
    def libraries(self) -> list[str]:
        """The libraries of its external functions."""

    def mapped_back(self, solution: SolFile) -> tuple[Floats | None, Floats | None]:
        """Return the values by original variable and the multipliers, each None if absent."""


def read_solution(path: Path, row_count: int, variable_count: int) -> SolFile:
    """Read a .sol file, and check that it is for a problem of this size."""
    data = read_bytes(path)
    lines = [line.strip() for line in decode(data).splitlines()]
    if "Options" not in lines:
        raise FormatError(f'{path}: this is not a text .sol file, as it has no line "Options"')
    if not data.rstrip(b" \t").endswith((b"\n", b"\r")):
        raise FormatError(f"{path}, line {len(lines)}: it has no end, so the file may be truncated")
    reader = _SolReader(lines)
    try:
        return reader.read(row_count, variable_count)
    except (ValueError, IndexError, OverflowError) as error:
        cause = "the file ends too soon" if reader.at > len(lines) else error
        raise FormatError(f"{path}, line {min(reader.at, len(lines))}: {cause}") from None


class _SolReader:
    def __init__(self, lines: list[str]) -> None:
        self.lines, self.at = lines, lines.index("Options") + 1

    def read(self, row_count: int, variable_count: int) -> SolFile:
        message = "\n".join(filter(None, self.lines[: self.at - 1])).replace("\b", "")
        count = int(self._line())
        has_tolerance = self.lines[self.at + 1 : self.at + 2] == [_WITH_TOLERANCE]
        has_tolerance &= count > 4
        self.at += max(0, count - 2 * has_tolerance)
        rows, duals, variables, values = (int(self._line()) for _ in range(4))
        matches = (rows, variables) == (row_count, variable_count)
        if (duals or values) and not (matches and duals in (0, rows) and values in (0, variables)):
            raise ValueError(
                f"it has {duals:,} multipliers and {values:,} values, but the problem has "
                f"{row_count:,} rows and {variable_count:,} variables"
            )
        self.at += has_tolerance
        numbers = self._table(duals + values, 1)[:, 0]
        words = self._line().split()
        if len(words) != 3 or words[0] != "objno":
            raise ValueError('expected "objno" and two numbers')
        suffixes = list(self._suffixes({Kind.VARIABLE: variable_count, Kind.ROW: row_count}))
        return SolFile(message, int(words[2]), numbers[duals:], numbers[:duals], suffixes)

    def _line(self) -> str:
        self.at += 1
        return self.lines[self.at - 1]

    def _suffixes(self, sizes: dict[Kind, int]) -> Iterator[Suffix]:
        while self.at < len(self.lines) and self.lines[self.at].startswith("suffix "):
            flags, count, _, _, table_lines = map(int, self._line().split()[1:])
            name, kind = self._line(), Kind(flags & 3)
            self.at += max(0, table_lines)
            places, values = self._table(count, 2).T
            fits = (places >= 0) & (places < sizes.get(kind, 2**31)) & (places == places.round())
            if not fits.all():
                self.at -= count - 1 - int(fits.argmin())
                raise ValueError(f"an index of the suffix {name} is out of range")
            yield Suffix(name, kind, places.astype(np.int32), values.copy(), not flags & 4)

    def _table(self, height: int, width: int) -> Floats:
        """Read lines of numbers at once, or line by line if that fails, to locate the error."""
        lines = self.lines[self.at : self.at + height]
        if len(lines) == height > 0 and all(lines):
            with suppress(ValueError):
                table = np.loadtxt(lines, comments=None, ndmin=2).reshape(height, width)
                self.at += height
                return table
        return np.array([self._numbers(width) for _ in range(height)]).reshape(-1, width)

    def _numbers(self, count: int) -> list[float]:
        if len(numbers := [float(word) for word in self._line().split()]) != count:
            raise ValueError(f"it has {len(numbers)} numbers in place of {count}")
        return numbers


def format_solution(solution: SolFile, options: list[str], rows: int, variables: int) -> str:
    """Return a .sol file's text. `options` is the .nl file's first line, with its count."""
    count = min(int(options[0]), len(options) - 1) if options else 0
    tolerance = options[count + 1 : count + 2] if options[2:3] == [_WITH_TOLERANCE] else []
    # A blank line ends the message.
    lines: list[object] = [line or " " for line in solution.message.splitlines()]
    lines += ["", "Options", count + 2 * len(tolerance), *options[1 : count + 1]]
    lines += [rows, len(solution.duals), variables, len(solution.values), *tolerance]
    lines += [*solution.duals.tolist(), *solution.values.tolist(), f"objno 0 {solution.code}", ""]
    text = "\n".join(map(str, lines))
    for name, kind, places, values, is_whole in solution.suffixes:
        text += f"suffix {kind + 4 * (not is_whole)} {len(places)} {len(name) + 1} 0 0\n{name}\n"
        text += pairs(places, values.astype(int if is_whole else float))
    return text
