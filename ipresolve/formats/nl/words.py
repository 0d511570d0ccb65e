"""Numbers as text, a whole array at a time."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

Words = NDArray[np.object_]  # of Python strings


def as_words(texts: Iterable[str]) -> Words:
    return np.fromiter(texts, object)


def spelled(numbers: np.ndarray, template: str) -> Words:
    """The template filled with each number. A double gets the shortest text that is exact."""
    distinct, inverse = np.unique(numbers, return_inverse=True)
    before, after = template.split("{}")
    return as_words([f"{before}{number!r}{after}" for number in distinct.tolist()])[inverse]


def joined(*columns: Words) -> str:
    """Row by row."""
    return "".join(np.stack(columns, axis=1).ravel().tolist())


def pairs(places: np.ndarray, values: np.ndarray) -> str:
    """A line for each place, with its value."""
    return joined(spelled(places, "{} "), spelled(values, "{}\n"))
