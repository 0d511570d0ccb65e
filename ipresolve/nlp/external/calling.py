"""The value and the derivatives of a call, in compiled code.

A function that reports an error has no value there. Derivatives that it doesn't give are found
by differences.
"""

import math

import numpy as np

from ipresolve.interval.operators import Op
from ipresolve.nlp.external.sites import Calls
from ipresolve.problem.graph import NONE, ExpressionGraph, Floats
from ipresolve.runtime.kernels.arithmetic import call_at
from ipresolve.runtime.kernels.decorators import compiled

# The cube root and the fourth root of the rounding error, which are best for central differences.
_FIRST_DIFFERENCE_STEP, _SECOND_DIFFERENCE_STEP = 6e-6, 1e-4
_BYTES_PER_DOUBLE = 8


@compiled
def call_value(graph: ExpressionGraph, calls: Calls, values: Floats, index: int) -> float:
    """Return a call's value. Its gradient is requested too, since it is mostly wanted next."""
    return _cached(graph, calls, values, index, 1)


@compiled
def call_derivative(
    graph: ExpressionGraph, calls: Calls, values: Floats, index: int, which: int
) -> float:
    """Return a call's derivative in one argument. It is one-sided at the edge of the domain."""
    site, place = calls.sites[calls.places[index]], _real_index(graph, calls, index, which)
    if place < 0:
        return 0.0
    if math.isnan(_cached(graph, calls, values, index, 1)):
        return math.nan
    entry = site.numbers + place
    if math.isnan(calls.numbers[entry + site.nr]):
        step = _FIRST_DIFFERENCE_STEP * max(abs(calls.numbers[entry]), 1e-3)
        below, above = _shifted(calls, site, entry, -step), _shifted(calls, site, entry, step)
        run = step * (2 - math.isnan(below) - math.isnan(above))
        above = site.value if math.isnan(above) else above
        below = site.value if math.isnan(below) else below
        calls.numbers[entry + site.nr] = (above - below) / run
    return calls.numbers[entry + site.nr]


@compiled
def call_second_derivative(
    graph: ExpressionGraph, calls: Calls, values: Floats, index: int, one: int, other: int
) -> float:
    site = calls.sites[calls.places[index]]
    i = _real_index(graph, calls, index, min(one, other))
    j = _real_index(graph, calls, index, max(one, other))
    if i < 0 or j < 0:
        return 0.0
    if math.isnan(_cached(graph, calls, values, index, 2)):
        return math.nan
    entry = site.numbers + 2 * site.nr + i + j * (j + 1) // 2
    if math.isnan(calls.numbers[entry]):
        calls.numbers[entry] = _second_difference(calls, site, site.numbers + i, site.numbers + j)
    return calls.numbers[entry]


@compiled
def _real_index(graph: ExpressionGraph, calls: Calls, index: int, which: int) -> int:
    """Return an argument's index among the real ones, or a negative number if it can't vary."""
    child = graph.edges[graph.nodes[index].first + which].child
    place = calls.at[calls.sites[calls.places[index]].kinds + which]
    return NONE if graph.nodes[child].op == Op.CONSTANT else place


@compiled
def _cached(graph: ExpressionGraph, calls: Calls, values: Floats, index: int, order: int) -> float:
    site = calls.sites[calls.places[index]]
    if site.function == 0:
        return site.value
    for which in range(site.n):
        place = calls.at[site.kinds + which]
        x = values[graph.edges[graph.nodes[index].first + which].child]
        if place >= 0 and math.isnan(x):
            return math.nan
        if place >= 0 and calls.numbers[site.numbers + place] != x:
            calls.numbers[site.numbers + place], site.order = x, NONE
    if site.order < order:
        watch = calls.watch[0]
        if watch.deadline < math.inf and call_at(watch.clock, 0) > watch.deadline:
            watch.is_late = True
            return math.nan
        site.order = order
        site.value = _call_with_derivatives(calls, site, order)
        # It may lack only the derivatives.
        for lower in range(0 if site.is_python else order):
            if site.Errmsg != 0:
                site.value = _call_with_derivatives(calls, site, order - 1 - lower)
        if site.Errmsg != 0 and site.is_python:  # It may have been interrupted.
            site.order = NONE
    return site.value


@compiled
def _call_with_derivatives(calls: Calls, site: np.record, order: int) -> float:
    """Call the function for derivatives up to this order. Those that it doesn't set are NaN."""
    first, end = site.numbers + site.nr, site.numbers + 2 * site.nr
    end += np.int64(site.nr) * (site.nr + 1) // 2 if site.order > 1 else 0
    _fill_with_nan(calls, first, end)
    site.derivs = site.ra + _BYTES_PER_DOUBLE * site.nr if order > 0 else 0
    site.hes = site.ra + 2 * _BYTES_PER_DOUBLE * site.nr if order > 1 else 0
    value = _invoke(calls, site)
    if site.Errmsg != 0:
        _fill_with_nan(calls, first, end)
    return value


@compiled
def _fill_with_nan(calls: Calls, first: int, end: int) -> None:
    for entry in range(first, end):
        calls.numbers[entry] = math.nan


@compiled
def _invoke(calls: Calls, site: np.record) -> float:
    calls.watch[0].count += 1
    site.Errmsg = 1 if site.is_python else 0
    site.TMI = 0 if site.is_python else calls.watch[0].count
    value = call_at(site.function, site.address)
    return math.nan if site.Errmsg != 0 else value


@compiled
def _shifted(calls: Calls, site: np.record, entry: int, step: float) -> float:
    centre, site.derivs, site.hes = calls.numbers[entry], 0, 0
    calls.numbers[entry] = centre + step
    value, calls.numbers[entry] = _invoke(calls, site), centre
    return value


@compiled
def _second_difference(calls: Calls, site: np.record, one: int, other: int) -> float:
    centre, total = calls.numbers[one], 0.0
    step = _SECOND_DIFFERENCE_STEP * max(abs(centre), 1e-3)
    width = _SECOND_DIFFERENCE_STEP * max(abs(calls.numbers[other]), 1e-3)
    for sign in (-1.0, 1.0):
        calls.numbers[one] = centre + sign * step
        total += sign * (_shifted(calls, site, other, width) - _shifted(calls, site, other, -width))
    calls.numbers[one] = centre
    return total / (4 * step * width)
