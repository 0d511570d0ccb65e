"""Small models on which a solver fails from the given values."""

from typing import Any

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar


def cubics(count: int) -> Any:
    """Return a chain of equations that each start beside a local minimum of their residual."""
    m = pyo.ConcreteModel("cubics")
    m.x = pyo.Var(range(count), initialize=lambda m, i: 1 + i / 1e4)

    def cubic(m: Any, i: int) -> Any:
        upstream = pyo.tanh(m.x[i - 1]) / 50 if i else 0
        return m.x[i] ** 3 - 2 * m.x[i] + 2 + pyo.sin(m.x[i]) / 500 == upstream

    m.cubic = pyo.Constraint(range(count), rule=cubic)
    return m


def two_roots() -> Any:
    """Return a model whose second equation has a root only at the far root of its first."""
    m = pyo.ConcreteModel("two roots")
    m.x, m.y = pyo.Var(initialize=1), pyo.Var()
    m.first = pyo.Constraint(expr=m.x**2 + m.x == 6)
    m.second = pyo.Constraint(expr=m.y**4 - m.y**3 + m.y**2 + m.x**3 - m.x**2 == 0)
    return m


def ignition(coolant: float, least_concentration: float | None = None) -> Any:
    """Return an hour of a stirred tank after a step in its coolant, which ignites it above 305 K.

    The data are those of Henson and Seborg's reactor. At ignition, collocation on this mesh takes
    the concentration below zero.
    """
    m = pyo.ConcreteModel("ignition")
    m.time = ContinuousSet(bounds=(0, 60))
    m.concentration = pyo.Var(m.time, bounds=(least_concentration, 1))
    m.temperature = pyo.Var(m.time, bounds=(250, 600))
    m.rate, m.coolant = pyo.Var(m.time), pyo.Var(initialize=coolant)
    m.accumulation, m.heating = DerivativeVar(m.concentration), DerivativeVar(m.temperature)

    def kinetics(m: Any, t: float) -> Any:
        return m.rate[t] == 7.2e10 * pyo.exp(-8750 / m.temperature[t])

    def material(m: Any, t: float) -> Any:
        return m.accumulation[t] == 1 - (1 + m.rate[t]) * m.concentration[t]

    def energy(m: Any, t: float) -> Any:
        released = 209.205 * m.rate[t] * m.concentration[t]
        removed = m.temperature[t] - 350 + 2.09205 * (m.temperature[t] - m.coolant)
        return m.heating[t] == released - removed

    for rule in kinetics, material, energy:
        m.add_component(rule.__name__, pyo.Constraint(m.time, rule=rule))
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=300, ncp=3)
    m.coolant.fix()
    m.concentration[0].fix(0.877253)
    m.temperature[0].fix(324.4754)
    return m


def reactor_ring(count: int, coolant: float) -> Any:
    """Return such tanks at steady state, each of which passes some of its contents to the next.

    Their cold state ends at a turning point, with the coolant near 303 K.
    """
    m, tanks = pyo.ConcreteModel("ring"), range(count)
    m.coolant = pyo.Param(initialize=coolant, mutable=True)
    m.c = pyo.Var(tanks, bounds=(0, 1), initialize=0.9)
    m.t = pyo.Var(tanks, bounds=(250, 700), initialize=320)
    m.k = pyo.Var(tanks, initialize=0.1)
    m.rows = pyo.ConstraintList()
    for i in tanks:
        c, t, k, before = m.c[i], m.t[i], m.k[i], (i - 1) % count
        m.rows.add(k == 7.2e10 * pyo.exp(-8750 / t))
        m.rows.add(0 == 1 - c - k * c + 0.2 * (m.c[before] - c))
        m.rows.add(0 == 350 - t + 209.2 * k * c + 2.092 * (m.coolant - t) + 0.2 * (m.t[before] - t))
    return m
