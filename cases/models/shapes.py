"""Models of any size, in the shapes that make a presolver quadratic."""

import random
from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo


def _chain(
    size: int, link: Callable[[Any, int], Any], reach: int = 1, shuffle: bool = False
) -> Any:
    """Build rows that link each variable to those before it."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size))
    order = list(range(reach, size))
    if shuffle:
        random.Random(0).shuffle(order)
    m.link = pyo.Constraint(order, rule=lambda m, i: link(m.x, i))
    m.x[0].bounds = (0, 1)
    m.cost = pyo.Objective(expr=m.x[size - 1] ** 2)
    return m


def linear_chain(size: int) -> Any:
    return _chain(size, lambda x, i: x[i] == x[i - 1] + 1)


def nonlinear_chain(size: int) -> Any:
    return _chain(size, lambda x, i: x[i] == pyo.sin(x[i - 1]))


def shuffled_chain(size: int) -> Any:
    return _chain(size, lambda x, i: x[i] == pyo.sin(x[i - 1]), shuffle=True)


def inequality_chain(size: int) -> Any:
    return _chain(size, lambda x, i: x[i] >= x[i - 1] + 1)


def cascade(size: int) -> Any:
    """Each row becomes a singleton only once the one before it is solved."""
    m = _chain(size, lambda x, i: x[i] * (x[i - 1] + 4) == x[i - 2] + 6, reach=2)
    m.x[0].fix(1)
    m.x[1].fix(3)
    return m


def dense_row(size: int) -> Any:
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size), bounds=(0, None))
    m.total = pyo.Constraint(expr=sum((1 + i % 7) * m.x[i] for i in range(size)) <= 10)
    return m


def chain_under_dense_row(size: int) -> Any:
    m = inequality_chain(size)
    m.total = pyo.Constraint(expr=sum(m.x.values()) <= size**2)
    return m


def ring(size: int) -> Any:
    """A square system, a third of which presolve can eliminate."""
    m = pyo.ConcreteModel()
    m.x = x = pyo.Var(range(size), initialize=1)

    def link(m: Any, i: int) -> Any:
        if i % 3 == 1:
            return x[i] == 2 * x[i - 1]
        return 5 * x[i] + 0.1 * x[(i + 1) % size] * x[(i + 7) % size] == 4

    m.link = pyo.Constraint(range(size), rule=link)
    return m


def flashes(count: int) -> Any:
    """Square systems: in each, three components are flashed, and half of the liquid returns."""
    m = pyo.ConcreteModel()
    m.x, m.rows = pyo.Var(pyo.Any, dense=False, bounds=(0, 2)), pyo.ConstraintList()
    for n in range(count):
        vapour, liquid = m.x[n, "vapour"], m.x[n, "liquid"]
        for i, (feed, volatility) in enumerate([(0.3, 3 + n / count), (0.3, 1.1), (0.4, 0.2)]):
            x, y = m.x[n, "x", i], m.x[n, "y", i]
            m.rows.add(feed + 0.5 * liquid * x == vapour * y + liquid * x)
            m.rows.add(y == volatility * x)
        for phase in "xy":
            m.rows.add(sum(m.x[n, phase, i] for i in range(3)) == 1)
    return m


SHAPES = [
    linear_chain,
    nonlinear_chain,
    shuffled_chain,
    inequality_chain,
    cascade,
    dense_row,
    chain_under_dense_row,
]
