import math

import pyomo.environ as pyo
import pytest

import ipresolve


def tank():
    """Square. Its level is (feed / valve) ** 2, and it overflows above 9."""
    m = pyo.ConcreteModel("tank")
    m.feed, m.valve = pyo.Var(initialize=1), pyo.Param(initialize=1, mutable=True)
    m.feed.fix()
    m.level, m.out = pyo.Var(bounds=(0, 9), initialize=1), pyo.Var(initialize=1)
    m.drain = pyo.Constraint(expr=m.out == m.valve * pyo.sqrt(m.level))
    m.steady = pyo.Constraint(expr=pyo.exp(m.out) == pyo.exp(m.feed))
    return m


def grid(m):
    return [(m.feed, [1, 2, 2.5, 4]), (m.valve, [1, 1.5])]


def assert_right(m, points):
    assert [(p[m.feed], p[m.valve]) for p in points] == [
        (f, v) for f in (1, 2, 2.5, 4) for v in (1, 1.5)
    ]
    for point in points:
        level = (point[m.feed] / point[m.valve]) ** 2
        assert point.status == ("optimal" if level <= 9 else "infeasible"), point.reason
        assert point[m.level] == pytest.approx(level if level <= 9 else math.nan, nan_ok=True)


def assert_swept(executor):
    m = tank()
    assert_right(m, ipresolve.sweep(m, grid(m), [m.level], executor))
