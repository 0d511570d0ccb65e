"""MB: a moving-bed reactor that reduces iron oxide with methane, from the aggregation paper."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo
import pyomo_pounce  # noqa: F401 (registers the solver)
from idaes.core import FlowsheetBlock
from idaes.core.util.scaling import calculate_scaling_factors
from idaes.models_extra.gas_solid_contactors.properties.methane_iron_OC_reduction import (
    GasPhaseParameterBlock,
    HeteroReactionParameterBlock,
    SolidPhaseParameterBlock,
)
from idaes.models_extra.gas_solid_contactors.unit_models.moving_bed import MBR

# On coarser grids pounce does not converge even at the nominal parameters.
FEWEST_ELEMENTS = 6
GAS_FLOW = 128.2
GAS_PRESSURE = 2e5
GAS_FRACTIONS = {"CO2": 0.5, "H2O": 0.0, "CH4": 0.5}
POROSITY = 0.27
SOLID_FRACTIONS = {"Fe2O3": 0.45, "Fe3O4": 1e-9, "Al2O3": 0.55}
NOMINAL_SOLID_TEMPERATURE = 1183.15
NOMINAL_SOLID_FLOW = 591.4
TARGET_CONVERSION = 0.95
OPTIMUM = 0.0


def build(
    elements: int = 10,
    solid_temperature: float = NOMINAL_SOLID_TEMPERATURE,
    solid_flow: float = NOMINAL_SOLID_FLOW,
    solver: str = "pounce",
) -> Any:
    """Build the bed on this many elements, initialised by `solver` at its nominal inlets."""
    bed = (m := specified(elements)).fs.moving_bed
    with _without_warnings():
        _initialise(bed, solver)

    bed.gas_inlet.flow_mol.unfix()
    m.miss = pyo.Objective(expr=(bed.solid_phase.reactions[0, 0].OC_conv - TARGET_CONVERSION) ** 2)
    set_parameters(m, solid_temperature, solid_flow)
    return m


def specified(elements: int = 10) -> Any:
    """Build the square model at its nominal inlets, with IDAES's default values."""
    if not isinstance(elements, int) or elements < FEWEST_ELEMENTS:
        raise ValueError(f"elements must be an integer from {FEWEST_ELEMENTS} up, not {elements!r}")
    with _without_warnings():
        m = _reactor(elements)
        _fix_inlets(m.fs.moving_bed)
        set_parameters(m, NOMINAL_SOLID_TEMPERATURE, NOMINAL_SOLID_FLOW)
        # This multiplies the rows by their factors, and leaves the variables' in suffixes.
        calculate_scaling_factors(m)
    return m


def set_parameters(model: Any, solid_temperature: float, solid_flow: float) -> None:
    """Set the solid's inlet, in K and kg/s, and leave the starting point as it is."""
    inlet = model.fs.moving_bed.solid_inlet
    inlet.temperature.fix(solid_temperature)
    inlet.flow_mass.fix(solid_flow)


@contextmanager
def _without_warnings() -> Iterator[None]:
    """Silence IDAES's many warnings about its own parameters and default scaling factors."""
    before = logging.root.manager.disable
    logging.disable(max(before, logging.WARNING))
    try:
        yield
    finally:
        logging.disable(before)


def _reactor(elements: int) -> Any:
    m = pyo.ConcreteModel("moving bed")
    m.fs = fs = FlowsheetBlock(dynamic=False)
    fs.gas = GasPhaseParameterBlock()
    fs.solid = SolidPhaseParameterBlock()
    fs.reactions = HeteroReactionParameterBlock(
        gas_property_package=fs.gas, solid_property_package=fs.solid
    )
    fs.moving_bed = bed = MBR(
        finite_elements=elements,
        transformation_method="dae.finite_difference",
        gas_transformation_scheme="BACKWARD",
        solid_transformation_scheme="FORWARD",
        pressure_drop_type="ergun_correlation",
        has_holdup=True,
        gas_phase_config={"property_package": fs.gas},
        solid_phase_config={"property_package": fs.solid, "reaction_package": fs.reactions},
    )
    bed.bed_diameter.fix(6.5)
    bed.bed_height.fix(5)
    return m


def _fix_inlets(bed: Any) -> None:
    gas, solid = bed.gas_inlet, bed.solid_inlet
    gas.flow_mol.fix(GAS_FLOW)
    gas.pressure.fix(GAS_PRESSURE)
    gas.temperature.fix(298.15)
    for species, fraction in GAS_FRACTIONS.items():
        gas.mole_frac_comp[0, species].fix(fraction)
    solid.particle_porosity.fix(POROSITY)
    for species, fraction in SOLID_FRACTIONS.items():
        solid.mass_frac_comp[0, species].fix(fraction)


def _initialise(bed: Any, solver: str) -> None:
    # The gas soon takes the solid's temperature, so that is the better guess along the bed.
    gas = {
        "flow_mol": GAS_FLOW,
        "pressure": GAS_PRESSURE,
        "temperature": NOMINAL_SOLID_TEMPERATURE,
        "mole_frac_comp": GAS_FRACTIONS,
    }
    solid = {
        "flow_mass": NOMINAL_SOLID_FLOW,
        "particle_porosity": POROSITY,
        "temperature": NOMINAL_SOLID_TEMPERATURE,
        "mass_frac_comp": SOLID_FRACTIONS,
    }
    bed.initialize(gas_phase_state_args=gas, solid_phase_state_args=solid, solver=solver)
