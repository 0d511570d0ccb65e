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
from collections.abc import Callable
from typing import Any

import numpy as np

from ipresolve.runtime.kernels.arithmetic import STAND_INS, divide
from ipresolve.runtime.kernels.cache import source_of
from ipresolve.runtime.kernels.foreign import CALLS_IN_PYTHON
from ipresolve.runtime.kernels.views import arrays_in, view_of

_MARKS = ("kernel", "compiled")
# Kernels raise only exceptions of their own. These mean that Python can't do as the processor does.
_BEYOND_PYTHON = (ArithmeticError, ValueError, TypeError, IndexError, struct.error)
_running = threading.local()
_parsing = threading.Lock()  # Python 3.11 may raise SystemError if two threads parse at once.


class GaveUp(Exception):
    """The arguments are as they were before the call."""


def interpret(function: Callable[..., Any], args: tuple[Any, ...], seconds: float) -> Any:
    """Raises GaveUp if it takes longer."""
    if seconds <= 0:
        raise GaveUp
    with _parsing:
        twin = _twins(function.__module__)[function.__name__]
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
def _twins(name: str) -> dict[str, Any]:
    """The module's names, with its compiled functions and all that they use made plain."""
    module, (package, _, inner) = sys.modules[name], name.partition(".")
    source = source_of(inner) if package == "ipresolve" else inspect.getsource(module)
    marked = [
        _AsTheProcessor().visit(node)
        for node in ast.parse(source).body
        if isinstance(node, ast.FunctionDef)
        and any(getattr(mark, "id", "") in _MARKS for mark in node.decorator_list)
    ]
    names = {key: _stand_in(value, name) for key, value in vars(module).items()}
    names |= {"_divide": divide, "_check_the_time": _check_the_time}
    tree = ast.fix_missing_locations(ast.Module(marked, []))
    exec(
        compile(tree, module.__file__ or name, "exec", __future__.annotations.compiler_flag), names
    )
    return names


def _stand_in(value: Any, module: str) -> Any:
    if (function := getattr(value, "py_func", None)) and function.__module__ != module:
        return _twins(function.__module__)[function.__name__]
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
        """Only these loops can outlast the length of the arrays."""
        self.generic_visit(node)
        node.body.insert(0, ast.Expr(_call("_check_the_time")))
        return node


def _call(name: str, *args: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), list(args), [])
