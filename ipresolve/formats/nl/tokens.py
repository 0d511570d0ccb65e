"""Taking the next token of a text or binary .nl file. Nothing here reads past its end."""

import math
from typing import NamedTuple

import numpy as np

from ipresolve.problem.graph import Floats, Indices, Records, indices
from ipresolve.runtime.kernels.arithmetic import from_bits, wrapped
from ipresolve.runtime.kernels.decorators import compiled

END_OF_FILE = -1
DOUBLE, LONG, SHORT = 8, 4, 2  # the bytes of a binary number; only a DOUBLE is floating
_NEWLINE, _SPACE, _HASH, _CHAR0, _COLON, _MINUS, _POINT = b"\n #0:-."

_POSITIONS = [("at", np.int64), ("reals", np.int64), ("digits", np.int64)]
_CURSOR_STATE = np.dtype([*_POSITIONS, ("is_binary", bool), ("is_swapped", bool)], align=True)


class BadInput(Exception):
    """A syntax error at the cursor."""


class Cursor(NamedTuple):
    """The state of a scan. Long numbers are set aside for Python, which converts exactly."""

    data: np.ndarray
    state: Records  # one record
    digits: np.ndarray  # those numbers, a space after each
    reals: Floats  # NaN for each of those
    places: Indices  # where each real is in the file


def new_cursor(data: bytes, start: int, is_binary: bool, is_swapped: bool, capacity: int) -> Cursor:
    return Cursor(
        np.frombuffer(data, np.uint8),
        np.array([(start, 0, 0, is_binary, is_swapped)], _CURSOR_STATE),
        np.empty(0 if is_binary else len(data) + 1, np.uint8),
        np.empty(capacity),
        indices(capacity),
    )


def collected_reals(cursor: Cursor) -> Floats:
    """Return all numbers read. At an invalid one, move the cursor there and raise BadInput."""
    state = cursor.state[0]
    reals = cursor.reals[: state["reals"]]
    words = cursor.digits[: state["digits"]].tobytes().split()
    if words:
        known = {word: _float_or_nan(word) for word in set(words)}
        reals[np.isnan(reals)] = np.fromiter(map(known.__getitem__, words), float, len(words))
    for wrong in np.flatnonzero(np.isnan(reals))[:1]:
        state["at"] = cursor.places[wrong]
        raise BadInput("expected a number")
    return reals


def _float_or_nan(word: bytes) -> float:
    try:
        return float(word)
    except ValueError:
        return np.nan


@compiled
def _peek(cursor: Cursor) -> int:
    at = cursor.state[0].at
    return np.int64(cursor.data[at]) if at < len(cursor.data) else END_OF_FILE  # type: ignore[return-value]


@compiled
def read_letter(cursor: Cursor) -> int:
    """Read the byte that opens the next line, or return END_OF_FILE."""
    state = cursor.state[0]
    while not state.is_binary and (0 < _peek(cursor) <= _SPACE or _peek(cursor) == _HASH):
        state.at += _peek(cursor) != _HASH
        _skip_blanks(cursor)
    found = _peek(cursor)
    state.at += found != END_OF_FILE
    return found


@compiled
def _skip_blanks(cursor: Cursor) -> None:
    """Skip blanks and comments, up to the next token or the end of the line."""
    in_comment = False
    while _peek(cursor) != END_OF_FILE and _peek(cursor) != _NEWLINE:
        in_comment |= _peek(cursor) == _HASH
        if not (in_comment or 0 < _peek(cursor) <= _SPACE):
            return
        cursor.state[0].at += 1


@compiled
def end_line(cursor: Cursor) -> None:
    if not cursor.state[0].is_binary:
        _skip_blanks(cursor)
        if _peek(cursor) != _NEWLINE:
            raise BadInput("expected the end of the line; a count before it may be wrong")
        cursor.state[0].at += 1


@compiled
def _read_binary(cursor: Cursor, width: int) -> int:
    state, value = cursor.state[0], 0
    state.at += width
    if state.at > len(cursor.data):
        raise BadInput("expected a number")
    for byte in range(width):
        place = state.at - width + byte if state.is_swapped else state.at - 1 - byte
        value = value << 8 | cursor.data[place]
    return wrapped(value << (64 - 8 * width)) >> (64 - 8 * width)


@compiled
def read_index(cursor: Cursor, limit: int) -> int:
    """Read an integer from 0 to below the limit."""
    state, value = cursor.state[0], 0
    if state.is_binary:
        value = _read_binary(cursor, LONG)
    else:
        _skip_blanks(cursor)
        first = state.at
        while 0 <= _peek(cursor) - _CHAR0 <= 9 and value < limit:
            value = 10 * value + _peek(cursor) - _CHAR0
            state.at += 1
        if limit > 0 and (state.at == first or (value < limit and _HASH < _peek(cursor) < _COLON)):
            raise BadInput("expected an index or a count; a count before it may be wrong")
    if not 0 <= value < limit:
        raise BadInput("an index or a count is out of range")
    return value


@compiled
def read_word(cursor: Cursor) -> int:
    """Pass over a name, and return where it began."""
    state = cursor.state[0]
    if state.is_binary:
        first = read_string(cursor)
        for place in range(first, state.at):
            if cursor.data[place] <= _SPACE or cursor.data[place] == _HASH:
                raise BadInput("a name holds a blank or a control character")
        if state.at == first:
            raise BadInput("a name is empty")
        return first
    _skip_blanks(cursor)
    first = state.at
    while _peek(cursor) > _SPACE and _peek(cursor) != _HASH:
        state.at += 1
    if state.at == first:
        raise BadInput("the line ends too soon")
    return first


@compiled
def read_string(cursor: Cursor) -> int:
    """Pass over a length and that many bytes, and return where they began."""
    state = cursor.state[0]
    length = read_index(cursor, len(cursor.data))
    if not state.is_binary:
        if _peek(cursor) != _COLON:
            raise BadInput("expected a colon after the length of a string")
        state.at += 1
    state.at += length
    if state.at > len(cursor.data):
        raise BadInput("a string is longer than the rest of the file")
    return state.at - length


@compiled
def read_real(cursor: Cursor, width: int) -> int:
    """Read a number, and return its position among the reals."""
    state = cursor.state[0]
    if state.reals == len(cursor.places):
        raise BadInput("there are too many numbers")
    cursor.places[state.reals] = state.at
    if state.is_binary:
        pattern = _read_binary(cursor, width)
        cursor.reals[state.reals] = from_bits(pattern) if width == DOUBLE else pattern
    else:
        first = read_word(cursor)
        cursor.reals[state.reals] = _short_decimal(cursor.data, first, state.at)
        if math.isnan(cursor.reals[state.reals]):
            for place in range(first, state.at + 1):
                cursor.digits[state.digits] = cursor.data[place] if place < state.at else _SPACE
                state.digits += 1
    state.reals += 1
    return state.reals - 1


@compiled
def _short_decimal(data: np.ndarray, first: int, end: int) -> float:
    """Parse up to 15 digits, or return NaN. The operands are exact, so it rounds correctly."""
    is_negative = data[first] == _MINUS
    digits, count, divisor = 0.0, 0, 0.0
    for place in range(first + is_negative, end):
        if data[place] == _POINT and divisor == 0:
            divisor = 1.0
        elif _CHAR0 <= data[place] < _COLON and count < 15:
            digits, count, divisor = 10 * digits + (data[place] - _CHAR0), count + 1, 10 * divisor
        else:
            return math.nan
    return (-digits if is_negative else digits) / max(divisor, 1.0) if count else math.nan
