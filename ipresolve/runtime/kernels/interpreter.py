"""Running a kernel as plain Python, to the very same result as its machine code."""

import __future__

import ast
import functools
import inspect
import math
import struct
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ipresolve.runtime.kernels.arithmetic import CALLS_IN_PYTHON, STAND_INS, divide
from ipresolve.runtime.kernels.cache import source_of

_COMPILING_DECORATORS = ("kernel", "compiled")
# Kernels raise only exceptions of their own. These mean that Python can't do as the processor does.
_BEYOND_PYTHON = (ArithmeticError, ValueError, TypeError, IndexError, struct.error)
_running = threading.local()
_parsing = threading.Lock()  # Python 3.11 may raise SystemError if two threads parse at once.


class GaveUp(Exception):
    """The interpreter could not finish. The arguments are as they were before the call."""


def interpret(function: Callable[..., Any], args: tuple[Any, ...], seconds: float) -> Any:
    """Run a kernel as plain Python. Raises GaveUp if it takes longer than `seconds`."""
    if seconds <= 0:
        raise GaveUp
    with _parsing:
        twin = _plain_namespace(function.__module__)[function.__name__]
    saved = [(array, array.copy()) for array in arrays_in(args) if array.flags.writeable]
    _running.deadline = time.perf_counter() + seconds if seconds < math.inf else math.inf
    try:
        with np.errstate(all="ignore"):
            return twin(*view_of(args))
    except (GaveUp, *_BEYOND_PYTHON) as cause:
        for array, contents in saved:
            array[...] = contents
        raise GaveUp from cause


def _check_the_time() -> None:
    if time.perf_counter() > _running.deadline:
        raise GaveUp


@functools.cache
def _plain_namespace(name: str) -> dict[str, Any]:
    """Return the module's names, with its compiled functions and all they use made plain."""
    module, (package, _, inner) = sys.modules[name], name.partition(".")
    source = source_of(inner) if package == "ipresolve" else inspect.getsource(module)
    marked = [
        _AsTheProcessor().visit(node)
        for node in ast.parse(source).body
        if isinstance(node, ast.FunctionDef)
        and any(getattr(mark, "id", "") in _COMPILING_DECORATORS for mark in node.decorator_list)
    ]
    names = {key: _stand_in(value, name) for key, value in vars(module).items()}
    names |= {"_divide": divide, "_check_the_time": _check_the_time}
    tree = ast.fix_missing_locations(ast.Module(marked, []))
    code = compile(tree, module.__file__ or name, "exec", __future__.annotations.compiler_flag)
    exec(code, names)
    return names


def _stand_in(value: Any, module: str) -> Any:
    if (function := getattr(value, "py_func", None)) and function.__module__ != module:
        return _plain_namespace(function.__module__)[function.__name__]
    if isinstance(value, np.ndarray) and value.dtype != object:
        return view_of(value)
    return (STAND_INS | CALLS_IN_PYTHON).get(id(value), value)


class _AsTheProcessor(ast.NodeTransformer):
    def visit_FunctionDef(self, node: ast.FunctionDef) -> ast.AST:
        node.decorator_list = []
        return self.generic_visit(node)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        return _call("_divide", node.left, node.right) if isinstance(node.op, ast.Div) else node

    def visit_While(self, node: ast.While) -> ast.AST:
        """Check the time in each `while`, since only these loops can outlast the arrays."""
        self.generic_visit(node)
        node.body.insert(0, ast.Expr(_call("_check_the_time")))
        return node


def _call(name: str, *args: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), list(args), [])


def arrays_in(value: Any) -> Iterator[np.ndarray]:
    if isinstance(value, np.ndarray):
        yield value
    elif isinstance(value, tuple):
        for part in value:
            yield from arrays_in(part)


def view_of(value: Any) -> Any:
    """Wrap arrays as compiled code sees them, on the same memory.

    A field is an attribute, and an element is a plain number: NumPy's own scalars would overflow
    at 32 bits, and add two truths up to one.
    """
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
        return property(lambda row: row._bytes[row._offset + offset : row._offset + end].cast(code))
    layout = struct.Struct(code)
    read, write = layout.unpack_from, layout.pack_into
    return property(
        lambda row: read(row._bytes, row._offset + offset)[0],
        lambda row, value: write(row._bytes, row._offset + offset, value),
    )
