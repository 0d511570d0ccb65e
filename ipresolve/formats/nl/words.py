"""A file's lines as arrays of words, and their conversion to text in compiled code."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ipresolve.runtime.arrays import Floats, Indices
from ipresolve.runtime.kernels.arithmetic import bits, fma, from_bits
from ipresolve.runtime.kernels.decorators import compiled, kernel

# A word's form is the sum of its letter, its kind and LINE_END, each of which it may lack.
INT, REAL, STRING = 1 << 8, 2 << 8, 3 << 8
LINE_END = 1 << 10
_LETTER_MASK, _KIND_MASK = (1 << 8) - 1, 3 << 8
_SPACE, _NEWLINE = b" \n"
_MAX_WORD_BYTES = 26
_WORDS_PER_BATCH = 1 << 15  # so that their text stays in the processor's cache


class Words(NamedTuple):
    forms: NDArray[np.int16]
    numbers: Floats  # for a STRING, its position in `texts`
    texts: Sequence[str] = ()


def table(*columns: tuple[ArrayLike, ArrayLike]) -> Words:
    """Return the words of a line for each row of the columns, each a pair (forms, numbers)."""
    shape = *np.broadcast(*(part for column in columns for part in column)).shape, len(columns)
    forms, numbers = np.empty(shape, np.int16), np.empty(shape)
    for place, column in enumerate(columns):
        forms[..., place], numbers[..., place] = column
    forms[..., -1] |= LINE_END
    return Words(forms.ravel(), numbers.ravel())


def pairs(places: Indices, values: np.ndarray) -> str:
    """Return the text of a line for each place, with its value."""
    return as_text(table((INT, places), (REAL if values.dtype.kind == "f" else INT, values)))


def as_text(words: Words) -> str:
    return b"".join(_text_chunks(words)).decode()


def _text_chunks(words: Words) -> Iterator[bytes]:
    size, starts_line = min(len(words.forms), _WORDS_PER_BATCH), True
    page, gaps = np.empty(_MAX_WORD_BYTES * size, np.uint8), np.empty(2 * size, np.int32)
    for first in range(0, len(words.forms), _WORDS_PER_BATCH):
        forms, numbers = words.forms[first : first + size], words.numbers[first : first + size]
        length, count, starts_line = _print(forms, numbers, starts_line, page, gaps)
        data, chosen, start = page[:length].tobytes(), gaps[:count:2], 0
        left = gaps[1:count:2].tolist(), forms[chosen].tolist(), numbers[chosen].tolist()
        for at, form, number in zip(*left, strict=True):
            yield data[start:at] + _gap_text(form & _KIND_MASK, number, words.texts)
            start = at
        yield data[start:]


def _gap_text(kind: int, number: float, texts: Sequence[str]) -> bytes:
    if kind == REAL:
        return b"%r" % number
    data = texts[int(number)].encode()
    return b"%d:%b" % (len(data), data)


@kernel
def _print(
    forms: Indices, numbers: Floats, starts_line: bool, page: np.ndarray, gaps: Indices
) -> tuple[int, int, bool]:
    """Print words to the page. Return the lengths used of page and gaps, and `starts_line`.

    Strings and extreme reals are left to Python. A gap is such a word, and its place on the page.
    """
    at, count = 0, 0
    for word in range(len(forms)):
        form, number = forms[word], numbers[word]
        letter, kind = form & _LETTER_MASK, form & _KIND_MASK
        if letter or (kind and not starts_line):
            page[at] = letter if letter else _SPACE
            at += 1
        if kind == INT:
            at = _put_integer(page, at, int(number))
        elif kind == REAL and _is_fixed_point(number):
            at = _put_real(page, at, number)
        elif kind:
            gaps[count], gaps[count + 1] = word, at
            count += 2
        if form:
            starts_line = form & LINE_END != 0
        if form & LINE_END:
            page[at] = _NEWLINE
            at += 1
    return at, count, starts_line


_CHAR0, _MINUS, _POINT = b"0-."
_POWERS_OF_TEN = np.array([float(10**exponent) for exponent in range(23)])  # All are exact.


@compiled
def _put_integer(text: np.ndarray, at: int, number: int) -> int:
    """Write an integer into the text at `at`, and return where it ends."""
    if number < 0:
        text[at], at, number = _MINUS, at + 1, -number
    length, rest = 1, number
    while rest >= 10:
        length, rest = length + 1, rest // 10
    _put_digits(text, at, at + length, number)
    return at + length


@compiled
def _put_digits(text: np.ndarray, first: int, end: int, number: int) -> None:
    """Write as many of the number's last digits as fit from `first` to `end`."""
    for place in range(end - 1, first - 1, -1):
        text[place] = _CHAR0 + number % 10
        number //= 10


@compiled
def _is_fixed_point(x: float) -> bool:
    """Return whether `repr` writes x without an exponent and `_put_real` can write it."""
    return x == 0 or 1e-4 <= abs(x) < 1e15


@compiled
def _put_real(text: np.ndarray, at: int, x: float) -> int:
    """Write x as Python's `repr` does, in the shortest exact text. Return where it ends."""
    if bits(x) < 0:
        text[at], at, x = _MINUS, at + 1, -x
    digits, decimals = (10 * int(x), 1) if x == np.floor(x) else _shortest_digits(x)
    while decimals > 1 and digits % 10 == 0:
        digits, decimals = digits // 10, decimals - 1
    point = _put_integer(text, at, int(x))
    text[point] = _POINT
    _put_digits(text, point + 1, point + 1 + decimals, digits)
    return point + 1 + decimals


@compiled
def _shortest_digits(x: float) -> tuple[int, int]:
    """Return up to 17 digits that identify a positive x, and how many follow the point."""
    decimals = 2
    while x * _POWERS_OF_TEN[decimals] < 1e16:
        decimals += 1
    # x * scale is whole + rest, exactly.
    scale = _POWERS_OF_TEN[decimals]
    error = fma(x, scale, -(x * scale))
    whole, rest = int(x * scale) + int(np.rint(error)), error - np.rint(error)
    # What lies nearer than half the gap to the double below reads back as x. That gap is never the
    # wider of the two, and half of it is between 0.55 and 11.2 here.
    half_gap = 0.5 * (x - from_bits(bits(x) - 1)) * scale
    for unit in (100, 10):
        kept, dropped = whole // unit, whole % unit
        is_tie = 2 * dropped == unit and rest == 0
        if kept % 2 == 1 if is_tie else dropped - unit // 2 > -rest:
            kept += 1
        if abs(kept * unit - whole - rest) < half_gap:
            return kept * unit, decimals
    return whole, decimals
