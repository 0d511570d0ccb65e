"""The format's operator codes, and the opaque operators that are only passed on."""

import functools
import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Expr_if, ExternalFunction, atan, ceil, floor
from pyomo.core.base import NumericValue
from pyomo.core.expr import InequalityExpression
from pyomo.core.expr.numeric_expr import MaxExpression

from ipresolve.interval.operators import Op
from ipresolve.problem.problem import External

PLUS, MINUS, UNARY_MINUS, SUM_LIST = 0, 1, 16, 54
AND, GREATER_EQUAL, GREATER, DIFFER = 21, 28, 29, 30
CODES = {
    Op.MULTIPLY: 2,
    Op.DIVIDE: 3,
    Op.POWER: 5,
    Op.MIN: 11,
    Op.MAX: 12,
    Op.FLOOR: 13,
    Op.CEIL: 14,
    Op.ABS: 15,
    Op.LESS: 22,
    Op.LESS_EQUAL: 23,
    Op.EQUAL: 24,
    Op.IF: 35,
    Op.TANH: 37,
    Op.TAN: 38,
    Op.SQRT: 39,
    Op.SINH: 40,
    Op.SIN: 41,
    Op.LOG10: 42,
    Op.LOG: 43,
    Op.EXP: 44,
    Op.COSH: 45,
    Op.COS: 46,
    Op.ATANH: 47,
    Op.ATAN: 49,
    Op.ASINH: 50,
    Op.ASIN: 51,
    Op.ACOSH: 52,
    Op.ACOS: 53,
}
OPS = {code: op for op, code in CODES.items()}
OPS |= dict.fromkeys((PLUS, MINUS, UNARY_MINUS, SUM_LIST), Op.SUM)
OPS |= {GREATER_EQUAL: Op.LESS_EQUAL, GREATER: Op.LESS}
VARIADIC = -1  # the count of operands is on the next line


def _if(condition: NumericValue, then: NumericValue, otherwise: NumericValue) -> NumericValue:
    return Expr_if(condition, then, otherwise)


def _truncated(x: NumericValue) -> NumericValue:
    return _if(InequalityExpression((0, x), False), floor(x), ceil(x))


def _rounded(x: NumericValue) -> NumericValue:
    return _if(InequalityExpression((0, x), False), floor(x + 0.5), ceil(x - 0.5))


def _atan2(y: NumericValue, x: NumericValue) -> NumericValue:
    sign = _if(InequalityExpression((0, y), False), 1, -1)
    steep = _if(InequalityExpression((0, abs(y)), True), sign * math.pi / 2 - atan(x / y), 0)
    flat = atan(y / x) + _if(InequalityExpression((0, x), True), 0, sign * math.pi)
    return _if(InequalityExpression((abs(y), abs(x)), True), flat, steep)


def _all(*conditions: NumericValue) -> NumericValue:
    return functools.reduce(lambda rest, first: _if(first, rest, 0), reversed(conditions), 1)


def _any(*conditions: NumericValue) -> NumericValue:
    return functools.reduce(lambda rest, first: _if(first, 1, rest), reversed(conditions), 0)


class Builtin(NamedTuple):
    """An operator that we don't analyse."""

    name: str
    code: int
    arity: int
    value: Callable[..., Any]
    formula: Callable[..., NumericValue]  # in the operators that Pyomo has
    is_logical: bool = False
    external: None = None

    def evaluate(self, arguments: list[object]) -> object:
        return self.value(*arguments)

    def rebuild(self, arguments: list[NumericValue]) -> NumericValue:
        return self.formula(*arguments)

    def for_nl(self) -> "Builtin":
        return self


def _with_decimal_places(
    rounder: Callable[[NumericValue], NumericValue],
) -> tuple[Callable[..., Any], Callable[..., Any]]:
    def formula(x: NumericValue, digits: NumericValue) -> NumericValue:
        return rounder(x * 10**digits) / 10**digits

    return (lambda x, digits: formula(x, digits)()), formula


_BUILTINS = [
    Builtin("mod", 4, 2, math.fmod, lambda x, y: x - y * _truncated(x / y)),
    Builtin("less", 6, 2, lambda x, y: max(x - y, 0), lambda x, y: MaxExpression((x - y, 0))),
    Builtin("atan2", 48, 2, math.atan2, _atan2),
    Builtin("div", 55, 2, lambda x, y: math.trunc(x / y), lambda x, y: _truncated(x / y)),
    Builtin("round", 57, 2, *_with_decimal_places(_rounded)),
    Builtin("trunc", 58, 2, *_with_decimal_places(_truncated)),
    Builtin("or", 20, 2, lambda *x: any(x), _any, True),
    Builtin("and", AND, 2, lambda *x: all(x), _all, True),
    Builtin("differ", DIFFER, 2, lambda x, y: x != y, lambda x, y: _if(x == y, 0, 1), True),
    Builtin("not", 34, 1, lambda x: not x, lambda x: _if(x, 0, 1), True),
    Builtin("forall", 70, VARIADIC, lambda *x: all(x), _all, True),
    Builtin("exists", 71, VARIADIC, lambda *x: any(x), _any, True),
]
BUILTINS = {builtin.code: builtin for builtin in _BUILTINS}

# By code. It is 0 for an operator that we lack.
ARITY = np.zeros(100, np.int32)
ARITY[list(OPS)] = [1 if op >= Op.EXP else 2 for op in OPS.values()]
ARITY[[UNARY_MINUS, CODES[Op.IF]]] = 1, 3
ARITY[[SUM_LIST, CODES[Op.MIN], CODES[Op.MAX]]] = VARIADIC
ARITY[list(BUILTINS)] = [builtin.arity for builtin in _BUILTINS]


class Between(NamedTuple):
    """Pyomo's `a <= x <= b` as a condition, which the format says as two comparisons."""

    strict: tuple[bool, bool]


class Text(NamedTuple):
    text: str
    external: None = None

    @property
    def name(self) -> str:
        return repr(self.text)

    def evaluate(self, arguments: list[object]) -> object:
        return self.text

    def rebuild(self, arguments: list[NumericValue]) -> NumericValue:
        return self.text

    def for_nl(self) -> "Text":
        return self


@dataclass
class Imported:
    """A compiled function. Without a library, it is sought where solvers seek it: in AMPLFUNC."""

    name: str
    library: str | None = None

    @functools.cached_property
    def function(self) -> ExternalFunction:
        for library in filter(None, os.environ.get("AMPLFUNC", "").splitlines()):
            function = ExternalFunction(library=library, function=self.name)
            try:
                function.load_library()
            except (OSError, AttributeError, TypeError):
                continue
            if self.name in function._known_functions:
                return function
        return ExternalFunction(library=None, function=self.name)

    def evaluate(self, arguments: list[object]) -> object:
        return self.function.evaluate(arguments)

    @property
    def external(self) -> External:
        return External(self.name, self.library, may_have_moved=True)

    def rebuild(self, arguments: list[NumericValue]) -> NumericValue:
        return self.function(*arguments)

    def for_nl(self) -> "Imported":
        return self
