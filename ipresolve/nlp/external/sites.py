"""The calls in a graph, each laid out as the `arglist` that its function reads.

A function in Python gets the same through a callback, so compiled code knows only one kind.
"""

import ctypes
import functools
import math
import time
import weakref
from contextlib import suppress
from numbers import Real
from typing import NamedTuple, cast

import numpy as np

from ipresolve.interval.operators import Op
from ipresolve.nlp.external.library import MissingFunction, find_function
from ipresolve.problem.graph import NONE, ExpressionGraph, edges_of, indices
from ipresolve.problem.problem import Opaque
from ipresolve.runtime.arrays import Floats, Indices, Records
from ipresolve.runtime.kernels.arithmetic import C_FUNCTION

_POINTERS = "at ra sa derivs hes dig funcinfo AE f tva Errmsg TMI Private"
SITE = np.dtype(
    [
        *((name, np.int32) for name in ("n", "nr")),
        *((name, np.intp) for name in _POINTERS.split()),
        *((name, np.int32) for name in ("nin", "nout", "nsin", "nsout")),
        # Up to here it is the ASL's arglist.
        ("function", np.intp),  # or 0, and then its value is final
        ("address", np.intp),  # of this record
        ("value", np.float64),
        ("kinds", np.int32),  # where its arguments begin in `Calls.at`
        ("numbers", np.int64),  # where its real arguments, gradient and Hessian begin
        ("order", np.int32),  # of the derivatives that were asked for at these arguments, or NONE
        ("is_python", np.bool_),
    ],
    align=True,
)


# This lets a long kernel give up: its calls have no value after the deadline. It counts them too.
WATCH = np.dtype(
    [("clock", np.intp), ("deadline", np.float64), ("count", np.intp), ("is_late", np.bool_)],
    align=True,
)
# A callback of our own would swallow a Ctrl-C that has come in the meantime.
_CLOCK = ctypes.CFUNCTYPE(ctypes.c_double)(time.perf_counter)


class Calls(NamedTuple):
    """This table of calls holds addresses, so it must never be copied or sent to a process."""

    places: Indices  # by node: its site
    sites: Records
    at: Indices  # by argument: its place among the real ones, or a negative number
    numbers: Floats
    watch: Records  # one record


class _GraphCalls(NamedTuple):
    calls: Calls
    opaques: list[Opaque]
    arguments: list[object]  # those that are no numbers, in the order of `Calls.at`
    strings: Indices


NO_CALLS = Calls(indices(0), np.zeros(0, SITE), indices(0), np.zeros(0), np.zeros(1, WATCH))
interruptions: list[BaseException] = []  # A callback can't raise them.
_by_graph: dict[int, _GraphCalls] = {}


def calls_in(graph: ExpressionGraph, opaques: list[Opaque]) -> Calls:
    """Return the graph's calls, which last as long as it does and cache their latest results."""
    if not opaques:
        return NO_CALLS
    if (key := id(graph.nodes)) not in _by_graph:
        _by_graph.setdefault(key, _lay_out_calls(graph, opaques))
        weakref.finalize(graph.nodes, _by_graph.pop, key, None)
    return _by_graph[key].calls


def _lay_out_calls(graph: ExpressionGraph, opaques: list[Opaque]) -> _GraphCalls:
    nodes, places = np.flatnonzero(graph.nodes["op"] == Op.OPAQUE), indices(len(graph.nodes))
    places[nodes], sites = np.arange(len(nodes)), np.zeros(len(nodes), SITE)
    which, (owners, positions) = graph.nodes["value"][nodes].astype(int), edges_of(graph, nodes)
    sites["n"] = sites["nin"] = np.bincount(owners, minlength=len(nodes))
    leaves = {index: _as_leaf(opaques[index]) for index in set(which[sites["n"] == 0].tolist())}
    by_site = [leaves[i] if n == 0 else None for i, n in zip(which, sites["n"], strict=True)]
    arguments = list(map([*by_site, None].__getitem__, places[graph.edges["child"][positions]]))
    is_real = np.array([item is None or isinstance(item, float) for item in arguments], bool)
    sites["nr"] = np.bincount(owners[is_real], minlength=len(nodes))
    sites["nsin"] = sites["n"] - sites["nr"]
    reals = sites["nr"].astype(np.int64)
    counts = 2 * reals + reals * (reals + 1) // 2  # for the arguments, gradient and Hessian
    sites["kinds"], sites["numbers"] = _starts(sites["n"]), _starts(counts)
    sites["value"] = [float(item) if isinstance(item, Real) else np.nan for item in by_site]

    at, numbers = indices(len(owners)), np.zeros(counts.sum())
    at[is_real] = np.arange(is_real.sum()) - _starts(sites["nr"])[owners[is_real]]
    at[~is_real] = _starts(sites["nsin"])[owners[~is_real]] - np.arange((~is_real).sum()) - 1
    texts = (_c_string(str(arguments[place])) for place in np.flatnonzero(~is_real).tolist())
    strings = np.array(list(map(ctypes.addressof, texts)), np.intp)
    sites["address"] = _addresses(sites, np.arange(len(nodes)))
    sites["at"], sites["ra"] = _addresses(at, sites["kinds"]), _addresses(numbers, sites["numbers"])
    sites["sa"] = _addresses(strings, _starts(sites["nsin"]))
    sites["order"] = NONE
    for index, count in set(zip(which.tolist(), sites["n"].tolist(), strict=True)):
        if count or leaves[index] is None:
            _bind(sites, (which == index) & (sites["n"] == count), opaques[index], index, graph)
    watch = np.array([(ctypes.cast(_CLOCK, ctypes.c_void_p).value, np.inf, 0, False)], WATCH)
    return _GraphCalls(Calls(places, sites, at, numbers, watch), opaques, arguments, strings)


def _bind(
    sites: Records, chosen: np.ndarray, opaque: Opaque, index: int, graph: ExpressionGraph
) -> None:
    """Point these sites at their function. If it is missing or of another arity, they give NaN."""
    if opaque.external is None:
        sites["function"][chosen] = ctypes.cast(_call_python, ctypes.c_void_p).value
        sites["funcinfo"][chosen], sites["AE"][chosen] = index, id(graph.nodes)
        sites["is_python"][chosen] = True
        return
    with suppress(MissingFunction):
        if (found := find_function(opaque.external)).takes(sites["n"][chosen][0]):
            sites["function"][chosen], sites["AE"][chosen] = found.address, found.exports
            sites["funcinfo"][chosen], sites["TMI"][chosen] = found.info, 1


def _as_leaf(opaque: Opaque) -> object:
    """Return the value of an opaque without arguments, or None if it is a compiled function."""
    try:
        return None if opaque.external else opaque.evaluate([])
    except Exception:
        return math.nan


@C_FUNCTION
def _call_python(address: int) -> float:
    """Call a Python function. The site's error flag comes set, and only success clears it."""
    site = np.frombuffer(memoryview((ctypes.c_char * SITE.itemsize).from_address(address)), SITE)[0]
    calls, opaques, others, _ = _by_graph[site["AE"]]
    span, reals = slice(site["kinds"], site["kinds"] + site["n"]), calls.numbers[site["numbers"] :]
    pairs = zip(calls.at[span].tolist(), others[span], strict=True)
    arguments = [other if place < 0 else float(reals[place]) for place, other in pairs]
    try:
        if interruptions:
            return math.nan
        value = float(cast(float, opaques[site["funcinfo"]].evaluate(arguments)))
    except Exception:  # The user's function may refuse a point in any way that it likes.
        return math.nan
    except BaseException as interruption:
        interruptions.append(interruption)
        return math.nan
    site["Errmsg"] = 0
    return value


@functools.cache
def _c_string(text: str) -> ctypes.Array[ctypes.c_char]:
    return ctypes.create_string_buffer(text.encode())


def _starts(counts: Indices) -> Indices:
    return np.cumsum(counts) - counts


def _addresses(array: np.ndarray, places: Indices) -> Indices:
    return array.ctypes.data + array.itemsize * places.astype(np.intp)
