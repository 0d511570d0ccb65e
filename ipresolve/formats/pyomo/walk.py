"""The one walk over Pyomo's expressions, which lists their objects breadth first."""

from collections.abc import Callable
from itertools import chain
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.numeric_types import check_if_numeric_type, native_logical_types
from pyomo.core import expr as ex
from pyomo.core.base import NumericValue, VarData
from pyomo.core.expr import ExpressionBase
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.core.expr.numvalue import NonNumericValue, NumericConstant
from pyomo.core.kernel.variable import IVariable

from ipresolve.formats.pyomo.numbering import Numbering
from ipresolve.formats.pyomo.numbers import addresses
from ipresolve.interval.operators import Op
from ipresolve.problem.graph import Indices

# What an object is, where an Op doesn't say it all.
PARAMETER, LITERAL, UNKNOWN = range(100, 103)
NEGATION, DIFFERENCE, NAMED, FUNCTION, INEQUALITY = range(110, 115)

_OPERATOR_KINDS: list[tuple[type, int]] = [
    (ex.SumExpression, Op.SUM),
    (ex.ProductExpression, Op.MULTIPLY),
    (ex.DivisionExpression, Op.DIVIDE),
    (ex.PowExpression, Op.POWER),
    (ex.NegationExpression, NEGATION),
    (ex.UnaryFunctionExpression, FUNCTION),
    (MinExpression, Op.MIN),
    (MaxExpression, Op.MAX),
    (ex.Expr_ifExpression, Op.IF),
    (ex.InequalityExpression, INEQUALITY),
    (ex.EqualityExpression, Op.EQUAL),
]
IS_OPERATOR = ~np.isin(np.arange(256), [Op.VARIABLE, Op.CONSTANT, PARAMETER, LITERAL, UNKNOWN])
_ARGUMENTS = attrgetter("args")
# By type, filled as types are met.
_kinds: dict[type, int] = {tuple: DIFFERENCE}
_children: dict[type, Callable[[Any], Any]] = {tuple: tuple}  # only for operators

# So many objects stay in the processor's cache from one pass over them to the next.
_BATCH = 2048
# Below this length on average, batches cost more than they save.
_SHORT_BATCH = 64


class Listing(NamedTuple):
    """The roots, then the children of each operator when first met."""

    items: np.ndarray
    kinds: np.ndarray  # by item
    counts: Indices  # of the children, by distinct operator


def list_objects(roots: list[Any]) -> Listing:
    waiting, seen, listed = list(roots), Numbering(), 0
    parts: list[Listing] = []
    while listed < len(waiting) and len(parts) < 4 + listed // _SHORT_BATCH:
        batch = waiting[listed : listed + _BATCH]
        items, kinds = np.fromiter(batch, object, len(batch)), _kinds_of(batch)
        operators = np.flatnonzero(IS_OPERATOR[kinds])
        fresh = items[operators[seen.add(addresses(items)[operators])[0]]]
        arguments = [_children[type(own)](own) for own in fresh.tolist()]
        waiting += chain.from_iterable(arguments)
        parts.append(Listing(items, kinds, np.fromiter(map(len, arguments), int, len(fresh))))
        listed += len(batch)
    rest = waiting[listed:]
    parts.append(_one_by_one(rest, set(seen.keys.tolist() if rest else ())))
    return Listing(*map(np.concatenate, zip(*parts, strict=True)))


def _one_by_one(items: list[Any], seen: set[int]) -> Listing:
    """The same listing, for expressions that are deep and narrow."""
    counts = []
    for item in items:
        if type(item) not in _kinds:
            _learn(item)
        if (children := _children.get(type(item))) is not None and id(item) not in seen:
            seen.add(id(item))
            items += (arguments := children(item))
            counts.append(len(arguments))
    return Listing(np.fromiter(items, object, len(items)), _kinds_of(items), np.array(counts, int))


def _kinds_of(items: list[Any]) -> np.ndarray:
    try:
        return np.frombuffer(bytes(map(_kinds.__getitem__, map(type, items))), np.uint8)
    except KeyError:
        for item in items:
            if type(item) not in _kinds:
                _learn(item)
        return _kinds_of(items)


def _learn(item: object) -> None:
    is_operator = getattr(item, "is_expression_type", bool)()
    kind = _operator_kind(item) if is_operator else _leaf_kind(item)
    if is_operator:  # First, as another thread goes by the kind.
        _children[type(item)] = _halves if kind in (Op.MIN, Op.MAX) else _ARGUMENTS
    _kinds[type(item)] = int(kind)


def _operator_kind(item: ExpressionBase) -> int:
    if item.is_named_expression_type():
        return NAMED
    if isinstance(item, ex.NPV_SumExpression):
        return Op.SUM
    return next((kind for base, kind in _OPERATOR_KINDS if isinstance(item, base)), Op.OPAQUE)


def _leaf_kind(item: Any) -> int:
    if isinstance(item, (VarData, IVariable)):
        return Op.VARIABLE
    if isinstance(item, np.ndarray):
        return PARAMETER
    if isinstance(item, (str, NonNumericValue)):
        return LITERAL
    if hasattr(item, "is_potentially_variable"):
        if item.is_potentially_variable():
            return UNKNOWN
        # A Python callback's last argument is a special constant that must stay as it is.
        special = isinstance(item, NumericConstant) and type(item) is not NumericConstant
        return LITERAL if special else PARAMETER
    is_number = type(item) in native_logical_types or check_if_numeric_type(item)
    return Op.CONSTANT if is_number and not np.iscomplexobj(item) else UNKNOWN


def _halves(extremum: NumericValue) -> list[NumericValue]:
    """Two arguments for a min or max of any number."""
    arguments = tuple(extremum.args)
    middle = len(arguments) // 2
    parts = (arguments[:middle] or arguments, arguments[middle:])
    return [part[0] if len(part) == 1 else type(extremum)(part) for part in parts]
