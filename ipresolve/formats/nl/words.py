"""The lines of a file as arrays of words, and those as text."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ipresolve.formats.nl.decimals import is_moderate, put_real, put_whole
from ipresolve.runtime.arrays import Floats, Indices
from ipresolve.runtime.kernels.decorators import kernel

# A word's form is the sum of its letter, its kind and END, each of which it may lack.
WHOLE, REAL, STRING = 1 << 8, 2 << 8, 3 << 8
END = 1 << 10  # of a line
_LETTER, _KIND = (1 << 8) - 1, 3 << 8
_SPACE, _NEWLINE = b" \n"
_LONGEST = 26  # bytes of one word
_BATCH = 1 << 15  # words, whose text stays in the processor's cache


class Words(NamedTuple):
    forms: NDArray[np.int16]
    numbers: Floats  # for a STRING, its position in `texts`
    texts: Sequence[str] = ()


def table(*columns: tuple[ArrayLike, ArrayLike]) -> Words:
    """A line for each row of these columns, which are pairs of forms and numbers."""
    shape = *np.broadcast(*(part for column in columns for part in column)).shape, len(columns)
    forms, numbers = np.empty(shape, np.int16), np.empty(shape)
    for place, column in enumerate(columns):
        forms[..., place], numbers[..., place] = column
    forms[..., -1] |= END
    return Words(forms.ravel(), numbers.ravel())


def pairs(places: Indices, values: np.ndarray) -> str:
    """A line for each place, with its value."""
    return as_text(table((WHOLE, places), (REAL if values.dtype.kind == "f" else WHOLE, values)))


def as_text(words: Words) -> str:
    return b"".join(_pieces(words)).decode()


def _pieces(words: Words) -> Iterator[bytes]:
    size, is_fresh = min(len(words.forms), _BATCH), True
    page, gaps = np.empty(_LONGEST * size, np.uint8), np.empty(2 * size, np.int32)
    for first in range(0, len(words.forms), _BATCH):
        forms, numbers = words.forms[first : first + size], words.numbers[first : first + size]
        length, count, is_fresh = _print(forms, numbers, is_fresh, page, gaps)
        data, chosen, start = page[:length].tobytes(), gaps[:count:2], 0
        left = gaps[1:count:2].tolist(), forms[chosen].tolist(), numbers[chosen].tolist()
        for at, form, number in zip(*left, strict=True):
            yield data[start:at] + _filling(form & _KIND, number, words.texts)
            start = at
        yield data[start:]


def _filling(kind: int, number: float, texts: Sequence[str]) -> bytes:
    if kind == REAL:
        return b"%r" % number
    data = texts[int(number)].encode()
    return b"%d:%b" % (len(data), data)


@kernel
def _print(
    forms: Indices, numbers: Floats, is_fresh: bool, page: np.ndarray, gaps: Indices
) -> tuple[int, int, bool]:
    """Return how much of the page and of the gaps is used, and whether a fresh line comes next.

    Strings and extreme reals are left to Python. A gap is such a word, and its place on the page.
    """
    at, count = 0, 0
    for word in range(len(forms)):
        form, number = forms[word], numbers[word]
        letter, kind = form & _LETTER, form & _KIND
        if letter or (kind and not is_fresh):
            page[at] = letter if letter else _SPACE
            at += 1
        if kind == WHOLE:
            at = put_whole(page, at, int(number))
        elif kind == REAL and is_moderate(number):
            at = put_real(page, at, number)
        elif kind:
            gaps[count], gaps[count + 1] = word, at
            count += 2
        if form:
            is_fresh = form & END != 0
        if form & END:
            page[at] = _NEWLINE
            at += 1
    return at, count, is_fresh
