"""PIPE: a day's operation of the compressors in a gas network, from the aggregation paper."""

import math
from typing import Any

import pyomo.environ as pyo
from idaes.core import FlowsheetBlock
from idaes.models_extra.gas_distribution.properties.natural_gas import NaturalGasParameterBlock
from idaes.models_extra.gas_distribution.unit_models.compressor import IsothermalCompressor
from idaes.models_extra.gas_distribution.unit_models.node import PipelineNode
from idaes.models_extra.gas_distribution.unit_models.pipeline import GasPipeline
from pyomo.dae.flatten import flatten_dae_components
from pyomo.network import Arc
from pyomo.util.calc_var_value import calculate_variable_from_constraint

HOURS = 24
# Each pipeline's two nodes. The network is a tree, listed from the supply outwards.
PIPES = ((0, 1), (1, 2), (2, 3), (2, 4), (1, 5), (5, 6))
COMPRESSED_PIPES = (0, 1, 4)
FIRST_BOOSTS = (20.0, 0.0, 0.0)
CONSUMERS = (2, 3, 4, 5, 6)
# In kmol/h at every consumer, for equal shares of the day.
DEMANDS = (12000.0, 18000.0, 26000.0, 12000.0)
NOMINAL_TEMPERATURE = 298.15
NOMINAL_SUPPLY_PRESSURE = 100.0
OPTIMUM = 6270.3097


def build(
    elements: int = 24,
    temperature: float = NOMINAL_TEMPERATURE,
    supply_pressure: float = NOMINAL_SUPPLY_PRESSURE,
) -> Any:
    """Build the network over this many steps of a day, starting from its nominal steady state."""
    if not isinstance(elements, int) or elements < 1:
        raise ValueError(f"elements must be a positive integer, not {elements!r}")
    m = _network()
    fs = m.fs
    pyo.TransformationFactory("dae.finite_difference").apply_to(
        m, wrt=fs.time, nfe=elements, scheme="BACKWARD"
    )
    pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    set_parameters(m, NOMINAL_TEMPERATURE, NOMINAL_SUPPLY_PRESSURE)
    _start_steady(fs)
    _pose_operation(fs)
    # Weighted by the step, so that every size prices the same energy.
    power = sum(compressor.power[t] for compressor in fs.compressor.values() for t in fs.time)
    m.cost = pyo.Objective(expr=0.1 * (HOURS / elements) * power)
    set_parameters(m, temperature, supply_pressure)
    return m


def set_parameters(model: Any, temperature: float, supply_pressure: float) -> None:
    """Set the supply, in K and bar. The pipes' first state and the starting point stay."""
    for state in model.fs.nodes[0].state.values():
        state.temperature.fix(temperature)
        state.pressure.fix(supply_pressure)


def _network() -> Any:
    m = pyo.ConcreteModel("pipeline")
    m.fs = fs = FlowsheetBlock(dynamic=True, time_set=[0, HOURS], time_units=pyo.units.hr)
    fs.gas = gas = NaturalGasParameterBlock()
    nodes = {
        n: {
            "property_package": gas,
            "n_inlet_pipelines": sum(end == n for _, end in PIPES),
            "n_outlet_pipelines": sum(start == n for start, _ in PIPES),
            "n_supplies": int(n == 0),
            "n_demands": int(n in CONSUMERS),
        }
        for n in range(len(PIPES) + 1)
    }
    fs.nodes = PipelineNode(list(nodes), initialize=nodes)
    fs.pipeline = GasPipeline(range(len(PIPES)), property_package=gas, finite_elements=4)
    fs.compressor = IsothermalCompressor(range(len(COMPRESSED_PIPES)), property_package=gas)

    compressors = dict(zip(COMPRESSED_PIPES, fs.compressor.values(), strict=True))
    for p, (start, end) in enumerate(PIPES):
        pipe = fs.pipeline[p]
        pipe.diameter.fix(0.92 * pyo.units.m)
        pipe.control_volume.length.fix(300 * pyo.units.km)
        fs.nodes[start].add_pipeline_to_outlet(compressors.get(p, pipe))
        fs.nodes[end].add_pipeline_to_inlet(pipe)
    m.discharge = Arc(
        COMPRESSED_PIPES,
        rule=lambda m, p: (compressors[p].outlet_port, fs.pipeline[p].inlet_port),
    )
    return m


def _start_steady(fs: Any) -> None:
    """Set the steady state. In a tree the demands give the flows, and those the pressures."""
    first = fs.time.first()
    supply = fs.nodes[0]
    for state in supply.state[first], supply.supplies[0].state[first]:
        _set_state(state, _intake(0), NOMINAL_SUPPLY_PRESSURE)

    for p, (start, end) in enumerate(PIPES):
        flow, pressure = _intake(end), fs.nodes[start].state[first].pressure.value
        outlet = sum(other == start for other, _ in PIPES[:p])
        _set_state(fs.nodes[start].outlets[outlet].state[first], flow, pressure)
        if p in COMPRESSED_PIPES:
            c = COMPRESSED_PIPES.index(p)
            _start_compressor(fs.compressor[c], first, flow, pressure, FIRST_BOOSTS[c])
            pressure += FIRST_BOOSTS[c]
        pressure = _start_pipe(fs.pipeline[p], first, flow, pressure)
        for state in fs.nodes[end].inlets[0].state[first], fs.nodes[end].state[first]:
            _set_state(state, flow, pressure)

    for series in flatten_dae_components(fs, fs.time, pyo.Var)[1]:
        series[:].set_value(series[first].value)


def _intake(node: int) -> float:
    """Return the steady flow into a node: its own demand and all that lies beyond it."""
    beyond = sum(_intake(end) for start, end in PIPES if start == node)
    return beyond + (DEMANDS[0] if node in CONSUMERS else 0.0)


def _set_state(state: Any, flow: float, pressure: float) -> None:
    state.flow_mol.set_value(flow)
    state.pressure.set_value(pressure)
    state.temperature.set_value(NOMINAL_TEMPERATURE)


def _start_compressor(unit: Any, t: float, flow: float, pressure: float, boost: float) -> None:
    _set_state(unit.inlet_state[t], flow, pressure)
    _set_state(unit.outlet_state[t], flow, pressure + boost)
    unit.boost_pressure[t].set_value(boost)
    calculate_variable_from_constraint(unit.beta[t], unit.beta_eqn[t])
    calculate_variable_from_constraint(unit.power[t], unit.power_eqn[t])


def _start_pipe(pipe: Any, t: float, flow: float, pressure: float) -> float:
    """March the forward differences down the pipe, and return the pressure at its end."""
    volume = pipe.control_volume
    calculate_variable_from_constraint(volume.area, pipe.diameter_eqn)
    calculate_variable_from_constraint(pipe.friction_factor, pipe.friction_factor_eqn)
    space = volume.length_domain
    for x in space:
        state, species = volume.properties[t, x], (t, x, "Vap", "natural_gas")
        _set_state(state, flow, pressure)
        volume.flow_mass_dt[t, x].set_value(0.0)
        volume.material_accumulation[species].set_value(0.0)
        volume.material_flow_dx[species].set_value(0.0)
        for variable, row in (
            (state.dens_mol, state.dens_mol_eq),
            (state.speed_of_sound, state.speed_of_sound_eq),
            (volume._flow_terms[species], volume.material_flow_linking_constraints[species]),
            (volume.material_holdup[species], volume.material_holdup_calculation[species]),
            (volume.flow_mass[t, x], volume.flow_mass_linking_constraint[t, x]),
            (volume.pressure_dx[t, x], volume.momentum_balance[t, x]),
        ):
            # The momentum balance has terms near 1e8, which rounding keeps from 1e-8.
            calculate_variable_from_constraint(variable, row, eps=1e-6)
        if x != space.last():
            pressure += volume.pressure_dx[t, x].value * (space.next(x) - x)
    return pressure


def _pose_operation(fs: Any) -> None:
    """Fix the first state and the demands, and bound the rest of the day."""
    first, last = fs.time.first(), fs.time.last()
    for t in fs.time:
        fs.nodes[0].state[t].mole_frac_comp.fix(1.0)
        fs.nodes[0].supplies[0].flow_mol[t].bounds = (1000, 1e10)
        period = max(math.ceil(t * len(DEMANDS) / HOURS) - 1, 0)
        for n in CONSUMERS:
            fs.nodes[n].demands[0].flow_mol[t].fix(DEMANDS[period])
            fs.nodes[n].state[t].pressure.setlb(35)

    for compressor in fs.compressor.values():
        compressor.power.setub(60000)
        compressor.power[first].setub(None)
        compressor.boost_pressure[first].fix()

    for pipe in fs.pipeline.values():
        volume = pipe.control_volume
        volume.pressure.setlb(0)
        volume.flow_mass.setlb(0)
        # The nodes decide the inlet's pressure and the outlet's flow; the others are states.
        points = list(volume.length_domain)
        for x in points[1:]:
            volume.pressure[first, x].fix()
            volume.pressure[last, x].setlb(20)
        for x in points[:-1]:
            volume.flow_mass[first, x].fix()
            volume.flow_mass[last, x].setlb(1e5)
