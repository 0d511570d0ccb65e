"""Arrays as compiled code sees them: a field is an attribute, and an element is a plain number.

NumPy's own scalars would overflow at 32 bits, and add two truths up to one.
"""

import functools
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np


def arrays_in(value: Any) -> Iterator[np.ndarray]:
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, tuple):
        for part in value:
            yield from arrays_in(part)


def view_of(value: Any) -> Any:
    """It shares its memory with the value."""
    if isinstance(value, tuple):
        return getattr(value, "_make", tuple)(map(view_of, value))
    if isinstance(value, np.generic):
        return value.item()
    if not isinstance(value, np.ndarray):
        return value
    if value.dtype.names:
        return _Records(value)
    return value.data if value.ndim == 1 else _Matrix(value)


class _Matrix:
    def __init__(self, array: np.ndarray) -> None:
        self._array = array

    def __len__(self) -> int:
        return len(self._array)

    def __getitem__(self, index: Any) -> Any:
        return view_of(self._array[index])

    def __setitem__(self, index: Any, value: Any) -> None:
        self._array[index] = value


class _Records:
    __slots__ = ("_array", "_bytes", "_kind", "_offsets")

    def __init__(self, array: np.ndarray) -> None:
        self._array, self._kind = array, _record_class(array.dtype)
        self._bytes = array.view(np.uint8).data
        self._offsets = range(0, array.nbytes, array.itemsize)

    def __len__(self) -> int:
        return len(self._offsets)

    def __getitem__(self, index: Any) -> Any:
        if type(index) is slice:
            return _Records(self._array[index])
        return self._kind(self._bytes, self._offsets[index])

    def __setitem__(self, index: int, record: Any) -> None:
        offset, size = self._offsets[index], self._offsets.step
        self._bytes[offset : offset + size] = record._bytes[record._offset : record._offset + size]


class _Record:
    __slots__ = ("_bytes", "_offset")

    def __init__(self, memory: memoryview, offset: int) -> None:
        self._bytes, self._offset = memory, offset


@functools.cache
def _record_class(dtype: Any) -> type:
    fields = {name: _field(*dtype.fields[name]) for name in dtype.names}
    return type("Record", (_Record,), {"__slots__": (), **fields})


def _field(dtype: Any, offset: int) -> property:
    code, end = dtype.base.char, offset + dtype.itemsize
    if dtype.shape:
        return property(lambda own: own._bytes[own._offset + offset : own._offset + end].cast(code))
    layout = struct.Struct(code)
    read, write = layout.unpack_from, layout.pack_into
    return property(
        lambda own: read(own._bytes, own._offset + offset)[0],
        lambda own, value: write(own._bytes, own._offset + offset, value),
    )
