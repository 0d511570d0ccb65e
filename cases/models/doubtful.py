"""Small models on which a solver says "optimal" of values that nobody should report."""

import pyomo.environ as pyo
from pyomo.environ import units

SOLUBILITY_PRODUCT, MARGULES = 2e-19, 2.6


def salt() -> pyo.ConcreteModel:
    """A solubility product is so small that any trace satisfies it to a solver's tolerance."""
    m = pyo.ConcreteModel("salt")
    m.metal, m.ion = (pyo.Var(bounds=(0, 1), initialize=1e-5) for _ in range(2))
    m.product = pyo.Constraint(expr=m.metal * m.ion == SOLUBILITY_PRODUCT)
    m.charge = pyo.Constraint(expr=m.ion == 2 * m.metal)
    return m


def heater() -> pyo.ConcreteModel:
    """The flow is specified at both ends, and the duty not at all."""
    m = pyo.ConcreteModel("heater")
    m.inflow, m.outflow, m.flow = (pyo.Var(initialize=2) for _ in range(3))
    m.duty, m.rise = pyo.Var(initialize=50), pyo.Var(initialize=5)
    m.inlet = pyo.Constraint(expr=m.flow == m.inflow)
    m.outlet = pyo.Constraint(expr=m.flow == m.outflow)
    m.energy = pyo.Constraint(expr=m.duty == 4.2 * m.flow * m.rise)
    m.inflow.fix()
    m.outflow.fix()
    return m


def ring_main(nodes: int = 130) -> pyo.ConcreteModel:
    """A pump makes up for the friction in a closed loop, and nothing sets the pressure's level."""
    m = pyo.ConcreteModel("ring main")
    m.pressure = pyo.Var(range(nodes), initialize=3)
    m.pipe = pyo.Constraint(
        range(1, nodes), rule=lambda m, i: m.pressure[i - 1] - m.pressure[i] == 1 / 128
    )
    m.pump = pyo.Constraint(expr=m.pressure[0] - m.pressure[nodes - 1] == (nodes - 1) / 128)
    return m


def fermenter(dilution: float = 0.25) -> pyo.ConcreteModel:
    """It starts without yeast. Below a dilution of 0.4 it has a state with some."""
    m = pyo.ConcreteModel("fermenter")
    m.dilution = pyo.Param(initialize=dilution, mutable=True)
    m.sugar, m.yeast = pyo.Var(bounds=(0, 20), initialize=8), pyo.Var(bounds=(0, 9), initialize=0)
    growth = 0.5 * m.yeast * m.sugar / (2 + m.sugar)
    m.uptake = pyo.Constraint(expr=m.dilution * (8 - m.sugar) == 3 * growth)
    m.washout = pyo.Constraint(expr=m.dilution * m.yeast == growth)
    return m


def decanter() -> pyo.ConcreteModel:
    """Two liquids after Margules, which start alike."""
    m = pyo.ConcreteModel("decanter")
    m.x = pyo.Var(["light", "heavy"], bounds=(1e-4, 1 - 1e-4), initialize=0.35)

    def potential(x: pyo.Var) -> pyo.Expression:
        return pyo.log(x) + MARGULES * (1 - x) ** 2

    m.oil = pyo.Constraint(expr=potential(m.x["light"]) == potential(m.x["heavy"]))
    m.water = pyo.Constraint(expr=potential(1 - m.x["light"]) == potential(1 - m.x["heavy"]))
    return m


def pipe() -> pyo.ConcreteModel:
    """The density is missing from a mass flow."""
    m = pyo.ConcreteModel("pipe")
    m.volume = pyo.Var(initialize=2, units=units.m**3 / units.s)
    m.mass = pyo.Var(initialize=1, units=units.kg / units.s)
    m.flow = pyo.Constraint(expr=m.mass == m.volume)
    m.pump = pyo.Constraint(expr=m.volume == 2 * units.m**3 / units.s)
    return m
