"""Calling C from compiled code by an address, which keeps a kernel fit for the cache."""

import ctypes
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

FUNCTION = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_void_p)


@intrinsic
def _call_at(context: Any, address: Any, argument: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.DoubleType(), [pointer]).as_pointer()
        return builder.call(builder.inttoptr(args[0], kind), [builder.inttoptr(args[1], pointer)])

    return types.float64(types.intp, types.intp), generate


call_at: Any = _call_at
"""Calls a C function from a pointer to a double by its address, so a kernel can be cached."""

CALLS_IN_PYTHON = {id(call_at): lambda address, argument: FUNCTION(address)(argument)}
