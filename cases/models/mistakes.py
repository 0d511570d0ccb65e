"""Real models with one realistic mistake each, and what ipresolve says of them."""

from typing import Any

import pyomo.environ as pyo
from idaes.core import FlowsheetBlock
from idaes.models.properties.examples.saponification_thermo import SaponificationParameterBlock
from idaes.models.unit_models import Heater, Separator
from pyomo.network import Arc

from cases.models import power_flow


def celsius(coolant: float = 40.0) -> Any:
    """A cooler's target is set from cooling water at 40, where 313.15 K was meant."""
    m = pyo.ConcreteModel()
    m.fs = fs = FlowsheetBlock(dynamic=False)
    fs.water = SaponificationParameterBlock()
    fs.cooler = Heater(property_package=fs.water)
    fs.cooler.inlet.flow_vol.fix(1e-3)
    fs.cooler.inlet.conc_mol_comp.fix(100)
    fs.cooler.inlet.conc_mol_comp[0, "H2O"].fix(55388)
    fs.cooler.inlet.temperature.fix(323)
    fs.cooler.inlet.pressure.fix(101325)
    fs.coolant_temperature = pyo.Var(units=pyo.units.K)
    fs.coolant_temperature.fix(coolant)
    fs.approach = pyo.Param(initialize=5, mutable=True, units=pyo.units.K)
    fs.target = pyo.Constraint(
        expr=fs.cooler.outlet.temperature[0] == fs.coolant_temperature + fs.approach
    )
    return m


def fractions(purge: float = 0.5) -> Any:
    """A splitter sends 0.7 to the product and 0.5 to the purge, where 0.05 was meant."""
    m = pyo.ConcreteModel()
    m.fs = fs = FlowsheetBlock(dynamic=False)
    fs.water = SaponificationParameterBlock()
    fs.heater = Heater(property_package=fs.water)
    fs.splitter = Separator(property_package=fs.water, outlet_list=["product", "purge", "recycle"])
    fs.stream = Arc(source=fs.heater.outlet, destination=fs.splitter.inlet)
    pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    fs.heater.inlet.flow_vol.fix(0.1)
    fs.heater.inlet.conc_mol_comp.fix(100)
    fs.heater.inlet.conc_mol_comp[0, "H2O"].fix(55388)
    fs.heater.inlet.temperature.fix(300)
    fs.heater.inlet.pressure.fix(101325)
    fs.heater.outlet.temperature.fix(320)
    fs.splitter.split_fraction[0, "product"].fix(0.7)
    fs.splitter.split_fraction[0, "purge"].fix(purge)
    return m


def megawatts(load: float = 14.9) -> Any:
    """A bus's load is typed as 14.9 MW in a model that counts in units of 100 MW."""
    m = power_flow.build("case14_ieee")
    m.pl["14"].fix(load)
    return m


def ammonia(ordered: float = 520.0) -> Any:
    """A synthesis loop is to make more than its feed holds. Only strong tightening can see that."""
    m, rate = pyo.ConcreteModel(), pyo.units.kmol / pyo.units.hour
    stoichiometry = {"N2": -1, "H2": -3, "NH3": 2}
    m.species = pyo.Set(initialize=list(stoichiometry))
    for stream in ("feed", "inlet", "outlet", "product", "gas", "purge", "recycle"):
        m.add_component(stream, pyo.Var(m.species, bounds=(0, None), units=rate))
    m.extent, m.purged = pyo.Var(units=rate), pyo.Var(bounds=(0, 0.2))
    m.mixer = pyo.Constraint(m.species, rule=lambda m, i: m.inlet[i] == m.feed[i] + m.recycle[i])
    m.reactor = pyo.Constraint(
        m.species, rule=lambda m, i: m.outlet[i] == m.inlet[i] + stoichiometry[i] * m.extent
    )
    m.condenser = pyo.Constraint(
        m.species, rule=lambda m, i: m.outlet[i] == m.product[i] + m.gas[i]
    )
    m.splitter = pyo.Constraint(m.species, rule=lambda m, i: m.gas[i] == m.purge[i] + m.recycle[i])
    m.same_gas = pyo.Constraint(m.species, rule=lambda m, i: m.purge[i] == m.purged * m.gas[i])
    m.per_pass = pyo.Constraint(expr=m.extent <= 0.25 * m.inlet["N2"])
    m.feed["N2"].setub(250)
    m.feed["H2"].setub(900)
    m.feed["NH3"].setub(2)
    m.product["NH3"].fix(ordered)
    return m


MISTAKES = {mistake.__name__: mistake for mistake in (celsius, fractions, megawatts, ammonia)}
