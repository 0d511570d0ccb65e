"""Problems of optimal control and of planning under uncertainty, to be solved in parts."""

import math
from typing import Any

import pyomo.environ as pyo


def tracking(steps: int = 100) -> Any:
    """Problem (2.7) of Jalving, Shin and Zavala: hold one state near 0 against a disturbance."""
    m = pyo.ConcreteModel("tracking")
    m.time = pyo.RangeSet(steps)
    m.before_the_end = pyo.Set(initialize=range(1, steps), within=m.time)
    m.state = pyo.Var(m.time, domain=pyo.NonNegativeReals)
    m.control = pyo.Var(m.before_the_end, bounds=(-1000, None))
    m.state[1].fix(0)
    m.dynamics = pyo.Constraint(m.before_the_end)
    for t in m.before_the_end:
        m.dynamics[t] = m.state[t + 1] - m.state[t] == m.control[t] + math.sin(t)
    m.cost = pyo.Objective(expr=sum(variable**2 for variable in m.component_data_objects(pyo.Var)))
    return m


def _laplacian(field: Any, first: int, i: int, j: int) -> Any:
    sides = (i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)
    return sum(field[(first, *k)] - field[first, i, j] for k in sides if (first, *k) in field)


def furnace(steps: int = 200, side: int = 12) -> Any:
    """A square plate radiates, and a heater under each cell is to follow a wandering hot spot."""
    m = pyo.ConcreteModel("furnace")
    m.time, m.side = pyo.RangeSet(steps), pyo.RangeSet(side)
    m.heat = pyo.Var(m.time, m.side, m.side, bounds=(0.5, 2), initialize=1)
    m.heater = pyo.Var(m.time, m.side, m.side, bounds=(0, 3), initialize=1)
    m.balance, errors = pyo.Constraint(m.time, m.side, m.side), []
    for (t, i, j), heat in m.heat.items():
        rate = _laplacian(m.heat, t, i, j) + m.heater[t, i, j] - 0.6 * heat**4
        m.balance[t, i, j] = heat == (m.heat[t - 1, i, j] if t > 1 else 1) + 0.3 * rate
        wanted = 1.1 + 0.3 * math.cos(t / 7 + 3 * i / side) * math.cos(t / 11 + 3 * j / side)
        errors.append((heat - wanted) ** 2 + 0.02 * m.heater[t, i, j] ** 2)
    m.cost = pyo.Objective(expr=sum(errors))
    return m


def ponds(count: int = 8, side: int = 20) -> Any:
    """Two dosing rates are chosen once, for ponds in which the dose decays at uncertain rates."""
    m = pyo.ConcreteModel("ponds")
    m.scenarios, m.side = pyo.RangeSet(count), pyo.RangeSet(side)
    m.dose = pyo.Var(["north", "south"], bounds=(0, 4), initialize=1)
    m.level = pyo.Var(m.scenarios, m.side, m.side, bounds=(0, None), initialize=1)
    m.balance = pyo.Constraint(m.scenarios, m.side, m.side)
    for (s, i, j), level in m.level.items():
        dose = m.dose["north" if 2 * i <= side else "south"]
        m.balance[s, i, j] = 5 * _laplacian(m.level, s, i, j) + dose == (1 + s / count) * level**2
    errors = ((level - 0.8 - i / side / 2) ** 2 for (_, i, _), level in m.level.items())
    m.cost = pyo.Objective(expr=sum(errors) / count)
    return m
