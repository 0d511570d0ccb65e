"""Taking the next token of a text or binary .nl file. Nothing here reads past its end."""

from typing import NamedTuple

import numpy as np

from ipresolve.interval.rounding import from_bits
from ipresolve.jit import compiled
from ipresolve.problem.graph import Floats, Indices, Records, indices

END = -1
WIDE, LONG, SHORT = 8, 4, 2  # the bytes of a binary number; only a WIDE one is floating
_NEWLINE, _SPACE, _HASH, _ZERO, _COLON = b"\n #0:"

_STATE = np.dtype(
    [
        ("at", np.int64),
        ("reals", np.int64),
        ("digits", np.int64),
        ("is_binary", np.bool_),
        ("is_swapped", np.bool_),
    ],
    align=True,
)


class Fault(Exception):
    """What is wrong at the cursor."""


class Cursor(NamedTuple):
    """Python turns text into doubles exactly, so a real number is only set aside and counted."""

    data: np.ndarray
    state: Records  # one record
    digits: np.ndarray  # the reals of a text file, a space after each
    reals: Floats  # those of a binary file
    places: Indices  # where each real is in the file


def new_cursor(data: bytes, start: int, is_binary: bool, is_swapped: bool, room: int) -> Cursor:
    return Cursor(
        np.frombuffer(data, np.uint8),
        np.array([(start, 0, 0, is_binary, is_swapped)], _STATE),
        np.empty(0 if is_binary else len(data) + 1, np.uint8),
        np.empty(room if is_binary else 0),
        indices(room),
    )


def collected_reals(cursor: Cursor) -> Floats:
    """Raises Fault, with the cursor moved there, at one that is no number."""
    state = cursor.state[0]
    if state["is_binary"]:
        reals = cursor.reals[: state["reals"]]
    else:
        words = cursor.digits[: state["digits"]].tobytes().split()
        try:
            reals = np.fromiter(map(float, words), float, len(words))
        except ValueError:
            reals = np.array(list(map(_float_or_nan, words)))
    for wrong in np.flatnonzero(np.isnan(reals))[:1]:
        state["at"] = cursor.places[wrong]
        raise Fault("expected a number")
    return reals


def _float_or_nan(word: bytes) -> float:
    try:
        return float(word)
    except ValueError:
        return np.nan


@compiled
def _peek(cursor: Cursor) -> int:
    at = cursor.state[0].at
    return np.int64(cursor.data[at]) if at < len(cursor.data) else END  # type: ignore[return-value]


@compiled
def letter(cursor: Cursor) -> int:
    """The byte that opens the next line, or END."""
    state = cursor.state[0]
    while not state.is_binary and (0 < _peek(cursor) <= _SPACE or _peek(cursor) == _HASH):
        state.at += _peek(cursor) != _HASH
        _skip_blanks(cursor)
    found = _peek(cursor)
    state.at += found != END
    return found


@compiled
def _skip_blanks(cursor: Cursor) -> None:
    """As far as the next token or the end of the line."""
    in_comment = False
    while _peek(cursor) != END and _peek(cursor) != _NEWLINE:
        in_comment |= _peek(cursor) == _HASH
        if not (in_comment or 0 < _peek(cursor) <= _SPACE):
            return
        cursor.state[0].at += 1


@compiled
def end_line(cursor: Cursor) -> None:
    if not cursor.state[0].is_binary:
        _skip_blanks(cursor)
        if _peek(cursor) != _NEWLINE:
            raise Fault("expected the end of the line; a count before it may be wrong")
        cursor.state[0].at += 1


@compiled
def _binary(cursor: Cursor, width: int) -> int:
    state, value = cursor.state[0], 0
    state.at += width
    if state.at > len(cursor.data):
        raise Fault("expected a number")
    for byte in range(width):
        place = state.at - width + byte if state.is_swapped else state.at - 1 - byte
        value = value << 8 | cursor.data[place]
    return value << (64 - 8 * width) >> (64 - 8 * width)


@compiled
def whole(cursor: Cursor, limit: int) -> int:
    """A whole number from 0 to below the limit."""
    state, value = cursor.state[0], 0
    if state.is_binary:
        value = _binary(cursor, LONG)
    else:
        _skip_blanks(cursor)
        first = state.at
        while 0 <= _peek(cursor) - _ZERO <= 9 and value < limit:
            value = 10 * value + _peek(cursor) - _ZERO
            state.at += 1
        if limit > 0 and (state.at == first or (value < limit and _HASH < _peek(cursor) < _COLON)):
            raise Fault("expected an index or a count; a count before it may be wrong")
    if not 0 <= value < limit:
        raise Fault("an index or a count is out of range")
    return value


@compiled
def word(cursor: Cursor) -> int:
    """Pass over a name, and return where it began."""
    state = cursor.state[0]
    if state.is_binary:
        return string(cursor)
    _skip_blanks(cursor)
    first = state.at
    while _peek(cursor) > _SPACE and _peek(cursor) != _HASH:
        state.at += 1
    if state.at == first:
        raise Fault("the line ends too soon")
    return first


@compiled
def string(cursor: Cursor) -> int:
    """Pass over a length and that many bytes, and return where they began."""
    state = cursor.state[0]
    length = whole(cursor, len(cursor.data))
    if not state.is_binary:
        if _peek(cursor) != _COLON:
            raise Fault("expected a colon after the length of a string")
        state.at += 1
    state.at += length
    if state.at > len(cursor.data):
        raise Fault("a string is longer than the rest of the file")
    return state.at - length


@compiled
def real(cursor: Cursor, width: int) -> int:
    """Set a number aside, and return its position among the reals."""
    state = cursor.state[0]
    if state.reals == len(cursor.places):
        raise Fault("there are too many numbers")
    cursor.places[state.reals] = state.at
    if state.is_binary:
        pattern = _binary(cursor, width)
        cursor.reals[state.reals] = from_bits(pattern) if width == WIDE else pattern
    else:
        for place in range(word(cursor), state.at):
            cursor.digits[state.digits] = cursor.data[place]
            state.digits += 1
        cursor.digits[state.digits] = _SPACE
        state.digits += 1
    state.reals += 1
    return state.reals - 1
