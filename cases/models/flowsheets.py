"""IDAES flowsheets that are initialised and solved by one solver, whose name is their argument."""

from typing import Any

import pyomo.environ as pyo
import pyomo_pounce  # noqa: F401  (registers the solver)
from idaes.core import FlowsheetBlock
from idaes.core.util.initialization import propagate_state
from idaes.models.properties.examples.saponification_reactions import (
    SaponificationReactionParameterBlock,
)
from idaes.models.properties.examples.saponification_thermo import SaponificationParameterBlock
from idaes.models.properties.modular_properties import GenericParameterBlock
from idaes.models.properties.modular_properties.examples.BT_ideal import configuration
from idaes.models.unit_models import CSTR, Flash, Heater, Mixer, MomentumMixingType, Separator
from pyomo.network import Arc

import ipresolve  # noqa: F401  (registers the solver)
from cases.models import moving_bed

_FEED = {"H2O": 55388, "NaOH": 100, "EthylAcetate": 100, "SodiumAcetate": 1e-8, "Ethanol": 1e-8}


def reactor_loop(recycled: float = 0.6) -> Any:
    """A saponification reactor, part of whose outlet returns to its inlet. Not yet initialised."""
    m = pyo.ConcreteModel("recycle")
    m.fs = fs = FlowsheetBlock(dynamic=False)
    fs.water = water = SaponificationParameterBlock()
    fs.kinetics = SaponificationReactionParameterBlock(property_package=water)
    fs.mixer = Mixer(
        property_package=water,
        inlet_list=["feed", "recycle"],
        momentum_mixing_type=MomentumMixingType.none,
    )
    fs.reactor = CSTR(
        property_package=water, reaction_package=fs.kinetics, has_heat_of_reaction=True
    )
    fs.splitter = Separator(property_package=water, outlet_list=["product", "recycle"])
    fs.mixed = Arc(source=fs.mixer.outlet, destination=fs.reactor.inlet)
    fs.reacted = Arc(source=fs.reactor.outlet, destination=fs.splitter.inlet)
    fs.returned = Arc(source=fs.splitter.recycle, destination=fs.mixer.recycle)
    pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    for port in (fs.mixer.feed, fs.mixer.recycle):
        port.flow_vol[0].value, port.temperature[0].value = 1e-3, 303.15
        for species, concentration in _FEED.items():
            port.conc_mol_comp[0, species].value = concentration
    fs.mixer.feed.fix()
    fs.mixer.outlet.pressure.fix(101325)
    fs.reactor.volume.fix(1.5e-3)
    fs.splitter.split_fraction[0, "recycle"].fix(recycled)
    return m


def recycle(solver: str) -> Any:
    m = reactor_loop()
    fs = m.fs
    for unit, outflow in (
        (fs.mixer, fs.mixed),
        (fs.reactor, fs.reacted),
        (fs.splitter, fs.returned),
    ):
        unit.initialize(solver=solver)
        propagate_state(outflow)
    return m


def flash(solver: str) -> Any:
    """Benzene and toluene are heated into the two-phase region, and separated."""
    m = pyo.ConcreteModel("flash")
    m.fs = fs = FlowsheetBlock(dynamic=False)
    fs.mixture = GenericParameterBlock(**configuration)
    fs.heater, fs.drum = Heater(property_package=fs.mixture), Flash(property_package=fs.mixture)
    fs.heated = Arc(source=fs.heater.outlet, destination=fs.drum.inlet)
    pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    fs.heater.inlet.flow_mol.fix(1)
    fs.heater.inlet.temperature.fix(350)
    fs.heater.inlet.pressure.fix(101325)
    fs.heater.inlet.mole_frac_comp.fix(0.5)
    fs.heater.heat_duty.fix(15000)
    fs.drum.heat_duty.fix(0)
    fs.drum.deltaP.fix(-5000)
    fs.heater.initialize(solver=solver)
    propagate_state(fs.heated)
    fs.drum.initialize(solver=solver)
    return m


def bed(solver: str) -> Any:
    return moving_bed.build(solver=solver)


FLOWSHEETS = {flowsheet.__name__: flowsheet for flowsheet in (recycle, flash, bed)}
