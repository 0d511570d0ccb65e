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

from ipresolve.formats.pyomo.numbers import addresses
from ipresolve.interval.operators import Op
from ipresolve.problem.builder import mix_hash
from ipresolve.problem.graph import NONE, Indices, indices
from ipresolve.runtime.kernels.decorators import kernel

# What an object is, where an Op doesn't say it all.
PARAMETER, LITERAL, UNSUPPORTED = range(100, 103)
NEGATION, DIFFERENCE, NAMED, UNARY, INEQUALITY = range(110, 115)

_OPERATOR_KINDS: list[tuple[type, int]] = [
    (ex.SumExpression, Op.SUM),
    (ex.ProductExpression, Op.MULTIPLY),
    (ex.DivisionExpression, Op.DIVIDE),
    (ex.PowExpression, Op.POWER),
    (ex.NegationExpression, NEGATION),
    (ex.UnaryFunctionExpression, UNARY),
    (MinExpression, Op.MIN),
    (MaxExpression, Op.MAX),
    (ex.Expr_ifExpression, Op.IF),
    (ex.InequalityExpression, INEQUALITY),
    (ex.EqualityExpression, Op.EQUAL),
]
IS_OPERATOR = ~np.isin(np.arange(256), [Op.VARIABLE, Op.CONSTANT, PARAMETER, LITERAL, UNSUPPORTED])
_GET_ARGS = attrgetter("args")
# By type, filled as types are met.
_kinds: dict[type, int] = {tuple: DIFFERENCE}
_children: dict[type, Callable[[Any], Any]] = {tuple: tuple}  # only for operators

# So many objects stay in the processor's cache from one pass over them to the next.
_OBJECTS_PER_BATCH = 2048
# Below this length on average, batches cost more than they save.
_MIN_MEAN_BATCH = 64


class Listing(NamedTuple):
    """Objects in breadth-first order: the roots, then each distinct operator's children."""

    items: np.ndarray
    kinds: np.ndarray  # by item
    counts: Indices  # of the children, by distinct operator


def list_objects(roots: list[Any]) -> Listing:
    waiting, seen, listed = list(roots), Numbering(), 0
    parts: list[Listing] = []
    while listed < len(waiting) and len(parts) < 4 + listed // _MIN_MEAN_BATCH:
        batch = waiting[listed : listed + _OBJECTS_PER_BATCH]
        items, kinds = np.fromiter(batch, object, len(batch)), _kinds_of(batch)
        operators = np.flatnonzero(IS_OPERATOR[kinds])
        fresh = items[operators[seen.add(addresses(items)[operators])[0]]]
        arguments = [_children[type(node)](node) for node in fresh.tolist()]
        waiting += chain.from_iterable(arguments)
        parts.append(Listing(items, kinds, np.fromiter(map(len, arguments), int, len(fresh))))
        listed += len(batch)
    rest = waiting[listed:]
    parts.append(_one_by_one(rest, set(seen.keys.tolist() if rest else ())))
    return Listing(*map(np.concatenate, zip(*parts, strict=True)))


def _one_by_one(items: list[Any], seen: set[int]) -> Listing:
    """List objects without batches, which is faster for deep and narrow expressions."""
    counts = []
    for item in items:
        if type(item) not in _kinds:
            _register_type(item)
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
                _register_type(item)
        return _kinds_of(items)


def _register_type(item: object) -> None:
    is_operator = hasattr(item, "is_expression_type") and item.is_expression_type()
    kind = _operator_kind(item) if is_operator else _leaf_kind(item)
    if is_operator:  # First, as another thread goes by the kind.
        _children[type(item)] = _halves if kind in (Op.MIN, Op.MAX) else _GET_ARGS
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
            return UNSUPPORTED
        # A Python callback's last argument is a special constant that must stay as it is.
        special = isinstance(item, NumericConstant) and type(item) is not NumericConstant
        return LITERAL if special else PARAMETER
    is_number = type(item) in native_logical_types or check_if_numeric_type(item)
    return Op.CONSTANT if is_number and not np.iscomplexobj(item) else UNSUPPORTED


def _halves(extremum: NumericValue) -> list[NumericValue]:
    """Split the arguments of a min or max in two, as ours are binary."""
    arguments = tuple(extremum.args)
    middle = len(arguments) // 2
    parts = (arguments[:middle] or arguments, arguments[middle:])
    return [part[0] if len(part) == 1 else type(extremum)(part) for part in parts]


class Numbering:
    """Numbers distinct eight-byte keys, such as addresses, in order of first appearance."""

    def __init__(self) -> None:
        self._keys, self._count, self._table = np.empty(0, np.int64), 0, indices(1)

    @property
    def keys(self) -> np.ndarray:
        return self._keys[: self._count]

    def add(self, keys: np.ndarray) -> tuple[Indices, Indices]:
        """Return where each new key first appears among these, and the number of every key."""
        if self._count + len(keys) > len(self._keys):
            known, capacity = self.keys, 1 << (3 * self._count + len(keys)).bit_length()
            self._keys, self._table = np.empty(capacity, np.int64), indices(2 * capacity)
            self._count = 0
            self.add(known)
        firsts, numbers = np.empty((2, len(keys)), np.int32)
        writable = keys.view(np.int64).copy()  # Numba types read-only arrays apart.
        new = _look_up(writable, self._table, self._keys, self._count, firsts, numbers)
        self._count += new
        return firsts[:new], numbers


@kernel
def _look_up(
    keys: Indices, table: Indices, known: Indices, count: int, firsts: Indices, numbers: Indices
) -> int:
    """Insert the keys into the hash table, and return how many are new."""
    mask, new = len(table) - 1, 0
    for position in range(len(keys)):
        key = keys[position]
        # Neighbours in memory come together, and stay neighbours in the table.
        bucket = (mix_hash(key >> 9) + (key >> 4 & 31)) & mask
        while table[bucket] != NONE and known[table[bucket]] != key:
            bucket = (bucket + 1) & mask
        if table[bucket] == NONE:
            table[bucket], known[count + new], firsts[new] = count + new, key, position
            new += 1
        numbers[position] = table[bucket]
    return new
