"""Numbering distinct keys, such as addresses, in the order in which they first appear."""

import numpy as np

from ipresolve.problem.builder import scramble
from ipresolve.problem.graph import NONE, Indices, indices
from ipresolve.runtime.kernels.decorators import kernel


class Numbering:
    """Keys are any eight bytes. The numbers depend only on which of them are equal."""

    def __init__(self) -> None:
        self._keys, self._count, self._table = np.empty(0, np.int64), 0, indices(1)

    @property
    def keys(self) -> np.ndarray:
        return self._keys[: self._count]

    def add(self, keys: np.ndarray) -> tuple[Indices, Indices]:
        """Where each new key first appears among these, and the number of every one."""
        if self._count + len(keys) > len(self._keys):
            known, room = self.keys, 1 << (3 * self._count + len(keys)).bit_length()
            self._keys, self._count, self._table = np.empty(room, np.int64), 0, indices(2 * room)
            self.add(known)
        firsts, numbers = np.empty((2, len(keys)), np.int32)
        own = keys.view(np.int64).copy()  # One that can't be written to is of another type.
        new = _look_up(own, self._table, self._keys, self._count, firsts, numbers)
        self._count += new
        return firsts[:new], numbers


@kernel
def _look_up(
    keys: Indices, table: Indices, known: Indices, count: int, firsts: Indices, numbers: Indices
) -> int:
    """Return how many are new."""
    mask, new = len(table) - 1, 0
    for position in range(len(keys)):
        key = keys[position]
        # Neighbours in memory come together, and stay neighbours in the table.
        bucket = (scramble(key >> 9) + (key >> 4 & 31)) & mask
        while table[bucket] != NONE and known[table[bucket]] != key:
            bucket = (bucket + 1) & mask
        if table[bucket] == NONE:
            table[bucket], known[count + new], firsts[new] = count + new, key, position
            new += 1
        numbers[position] = table[bucket]
    return new
