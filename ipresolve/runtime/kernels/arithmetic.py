"""Compiled code's intrinsics, and the processor's arithmetic in a form for the interpreter.

Python raises where the processor gives infinity or NaN, and its integers never wrap around.
"""

import ctypes
import math
import struct
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

_DOUBLE_LAYOUT, _INT64_LAYOUT = struct.Struct("d"), struct.Struct("q")


@intrinsic
def _fma(context: Any, a: Any, b: Any, c: Any) -> Any:
    signature = types.float64(types.float64, types.float64, types.float64)
    return signature, lambda context, builder, signature, args: builder.fma(*args)


def _plain_fma(a: float, b: float, c: float) -> float:
    if not (math.isfinite(a) and math.isfinite(b)):
        return a * b + c
    if not math.isfinite(c):
        return c
    (p, q), (r, s), (t, u) = a.as_integer_ratio(), b.as_integer_ratio(), c.as_integer_ratio()
    exact = p * r * u + t * q * s
    try:
        return exact / (q * s * u)  # Python rounds a quotient of integers correctly.
    except OverflowError:
        return math.inf if exact > 0 else -math.inf


@intrinsic
def _bits(context: Any, x: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(types.int64))

    return types.int64(types.float64), generate


@intrinsic
def _from_bits(context: Any, pattern: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(types.float64))

    return types.float64(types.int64), generate


@intrinsic
def _wrapped(context: Any, whole: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, signature, args: args[0]


def _plain_wrapped(whole: int) -> int:
    return (whole + 2**63) % 2**64 - 2**63


@intrinsic
def _prefetch(context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        address = builder.bitcast(builder.gep(data, [args[1]]), cgutils.voidptr_t)
        hints = [cgutils.int32_t(hint) for hint in (0, 3, 1)]  # to read, keep near, as data
        kind = ir.FunctionType(ir.VoidType(), [address.type, *(hint.type for hint in hints)])
        function = builder.module.declare_intrinsic("llvm.prefetch", [address.type], kind)
        builder.call(function, [address, *hints])
        return context.get_dummy_value()

    return types.none(array, types.int64), generate


fma: Any = _fma
bits: Any = _bits
from_bits: Any = _from_bits
wrapped: Any = _wrapped
"""Marks an integer that is meant to overflow."""
prefetch: Any = _prefetch
"""Starts to bring an element into the cache. It changes nothing, and any index is harmless."""


def divide(a: float, b: float) -> float:
    return a / b if b else float(np.divide(float(a), b))


def _from_the_library(name: str, numpy_name: str) -> Callable[..., float]:
    """Wrap a function of `math`. NumPy's may round otherwise, so it stands in only on errors."""
    function_in_c, fallback = getattr(math, name), getattr(np, numpy_name)

    def function(*args: float) -> float:
        try:
            return function_in_c(*args)
        except (ValueError, OverflowError):
            return float(fallback(*map(float, args)))

    return function


def _giving_a_plain_number(name: str) -> Callable[[Any], Any]:
    function = getattr(np, name)
    return lambda x: function(x).item()


_IN_NUMPY = {name: name for name in ("exp", "log", "log10", "sqrt", "sin", "cos", "tan")}
_IN_NUMPY |= {"sinh": "sinh", "cosh": "cosh", "pow": "power"}
_IN_NUMPY |= {f"a{name}": f"arc{name}" for name in ("sin", "cos", "cosh", "tanh")}
_OF_NUMPY = ("floor", "ceil", "rint", "int64", "float32", "float64")

STAND_INS: dict[int, Any] = {
    id(math): SimpleNamespace(
        **vars(math) | {name: _from_the_library(name, its) for name, its in _IN_NUMPY.items()}
    ),
    id(np): SimpleNamespace(
        inf=math.inf, nan=math.nan, **{name: _giving_a_plain_number(name) for name in _OF_NUMPY}
    ),
    id(fma): _plain_fma,
    id(bits): lambda x: _INT64_LAYOUT.unpack(_DOUBLE_LAYOUT.pack(x))[0],
    id(from_bits): lambda pattern: _DOUBLE_LAYOUT.unpack(_INT64_LAYOUT.pack(pattern))[0],
    id(wrapped): _plain_wrapped,
    id(prefetch): lambda array, index: None,
}
"""The interpreter's replacements, by the `id` of what compiled code uses."""


C_FUNCTION = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_void_p)


@intrinsic
def _call_at(context: Any, address: Any, argument: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.DoubleType(), [pointer]).as_pointer()
        return builder.call(builder.inttoptr(args[0], kind), [builder.inttoptr(args[1], pointer)])

    return types.float64(types.intp, types.intp), generate


call_at: Any = _call_at
"""Calls a C function from a pointer to a double by its address, so a kernel can be cached."""

CALLS_IN_PYTHON = {id(call_at): lambda address, argument: C_FUNCTION(address)(argument)}
