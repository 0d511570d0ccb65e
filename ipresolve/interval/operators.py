"""The operators of the expression graph, and their values at a point."""

import math
from enum import IntEnum

import numpy as np

from ipresolve.runtime.kernels.decorators import compiled


class Op(IntEnum):
    """The operator of a node. The order matters: `is_unary` and `is_binary` test ranges."""

    VARIABLE = 0
    CONSTANT = 1
    SUM = 2  # of weighted children, plus an offset
    IF = 3  # condition, then, else
    OPAQUE = 4  # an external function, a string, or anything else that we only pass on

    MULTIPLY = 10
    DIVIDE = 11
    POWER = 12
    MIN = 13
    MAX = 14
    LESS = 15
    LESS_EQUAL = 16
    EQUAL = 17

    EXP = 20
    LOG = 21
    LOG10 = 22
    SQRT = 23
    ASIN = 24
    ACOS = 25
    ATAN = 26
    SINH = 27
    TANH = 28
    ASINH = 29
    ACOSH = 30
    ATANH = 31
    COSH = 32
    ABS = 33
    SIN = 34
    COS = 35
    TAN = 36
    FLOOR = 37
    CEIL = 38


@compiled
def is_unary(op: int) -> bool:
    return op >= Op.EXP


@compiled
def is_binary(op: int) -> bool:
    return Op.MULTIPLY <= op <= Op.EQUAL


@compiled
def is_comparison(op: int) -> bool:
    return Op.LESS <= op <= Op.EQUAL


@compiled
def is_discontinuous(op: int) -> bool:
    """Return whether a rounding error in an argument can change the value by a whole step."""
    return is_comparison(op) or op == Op.FLOOR or op == Op.CEIL


@compiled
def is_steep(op: int, x: float, y: float) -> bool:
    """Return whether the operator has a value here, but an infinite first or second derivative."""
    if op == Op.POWER:
        return x == 0 and 0 < y < 2 and y != 1
    if op == Op.ASIN or op == Op.ACOS or op == Op.ACOSH:
        return abs(x) == 1
    return op == Op.SQRT and x == 0


@compiled
def apply(op: int, x: float, y: float) -> float:
    """Return the operator's value, or NaN where it is undefined. A unary operator ignores y."""
    return apply_unary(op, x) if is_unary(op) else _apply_binary(op, x, y)


@compiled
def _apply_binary(op: int, x: float, y: float) -> float:
    if math.isnan(x) or math.isnan(y):
        return math.nan
    if op == Op.MULTIPLY:
        return x * y
    if op == Op.DIVIDE:
        return x / y if y != 0 else math.nan
    if op == Op.POWER:
        return math.pow(x, y) if x != 0 or y >= 0 else math.nan
    if op == Op.MIN:
        return min(x, y)
    if op == Op.MAX:
        return max(x, y)
    if op == Op.LESS:
        return 1.0 if x < y else 0.0
    if op == Op.LESS_EQUAL:
        return 1.0 if x <= y else 0.0
    return 1.0 if x == y else 0.0


@compiled
def apply_unary(op: int, x: float) -> float:
    if op == Op.EXP:
        return math.exp(x)
    if op == Op.LOG:
        return math.log(x) if x > 0 else math.nan
    if op == Op.LOG10:
        return math.log10(x) if x > 0 else math.nan
    if op == Op.SQRT:
        return math.sqrt(x)
    if op == Op.ASIN:
        return math.asin(x)
    if op == Op.ACOS:
        return math.acos(x)
    if op == Op.ATAN:
        return math.atan(x)
    if op == Op.SINH:
        return math.sinh(x)
    if op == Op.TANH:
        return math.tanh(x)
    if op == Op.ASINH:
        return math.asinh(x)
    if op == Op.ACOSH:
        return math.acosh(x)
    if op == Op.ATANH:
        return math.atanh(x) if abs(x) < 1 else math.nan
    if op == Op.COSH:
        return math.cosh(x)
    if op == Op.ABS:
        return abs(x)
    if op == Op.SIN:
        return math.sin(x)
    if op == Op.COS:
        return math.cos(x)
    if op == Op.TAN:
        return math.tan(x)
    return np.floor(x) if op == Op.FLOOR else np.ceil(x)
