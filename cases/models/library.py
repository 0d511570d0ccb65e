"""Flowsheets that come with WaterTAP, IDAES and idaes-examples, each solved as its authors do."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

import pyomo.environ as pyo
from idaes.core.solvers import get_solver
from idaes.core.util.initialization import initialize_by_time_element
from idaes.core.util.scaling import calculate_scaling_factors

_WATERTAP, _EXAMPLES = "watertap.flowsheets.", "idaes_examples."
_BEDS = "idaes.models_extra.gas_solid_contactors."


class Route(NamedTuple):
    run: Callable[[], Any]  # It returns the model, or a tuple that begins with it.
    # The routine before which the authors give the decisions their values, if there are any.
    routine: str | None = None


def _called(path: str, *arguments: object) -> Any:
    module, _, name = path.rpartition(".")
    return getattr(import_module(module), name)(*arguments)


def _watertap(module: str, *arguments: object, main: str = "main", routine: str = "") -> Route:
    path = f"{_WATERTAP}{module}."
    return Route(partial(_called, path + main, *arguments), path + routine if routine else None)


def _solved(model: Any) -> Any:
    pyo.assert_optimal_termination(get_solver().solve(model))
    return model


def _train() -> Any:
    path = _WATERTAP + "generic_desalination_train.generic_train."
    _called(path + "initialize", model := _called(path + "build"))
    return model


def _methanol(name: str) -> Any:
    model = pyo.ConcreteModel()
    for step in ("build_model", "set_inputs", "scale_flowsheet", "initialize_flowsheet"):
        _called(f"{_EXAMPLES}notebooks.docs.flowsheets.{name}.{step}", model)
    return _solved(model)


def _power_plant(module: str, name: str) -> Any:
    model = pyo.ConcreteModel()
    model.fs = getattr(import_module(f"{_EXAMPLES}mod.power_gen.{module}"), name)(dynamic=False)
    calculate_scaling_factors(model)
    model.fs.initialize(load_from=None, save_to=None)
    return _solved(model)


def _solvent_column(name: str) -> Any:
    tests = import_module("idaes.models_extra.column_models.tests.test_solvent_column")
    model = getattr(tests, name).model.__wrapped__(None)
    model.fs.unit.initialize()
    return _solved(model)


def _fixed_bed() -> Any:
    tests = import_module(_BEDS + "unit_models.tests.test_FB1D")
    tests.set_scaling(model := tests.build_model())
    model.fs.unit.block_triangularization_initialize(calc_var_kwds={"eps": 1e-5})
    initialize_by_time_element(model.fs, model.fs.time, solver=get_solver())
    return _solved(model)


def _bed(name: str) -> Route:
    return Route(partial(_called, f"{_BEDS}flowsheets.{name}.main"))


_SYSTEM = "initialize_system"
ROUTES = {
    "digester": _watertap("anaerobic_digester.ADM1_flowsheet", main="build_flowsheet"),
    "modified_asm2d": _watertap(
        "activated_sludge.modified_ASM2D_flowsheet", main="build_flowsheet"
    ),
    "electro_np": _watertap("electroNP.electroNP_flowsheet"),
    "seawater_ro": _watertap("seawater_RO_desalination.seawater_RO_desalination"),
    "nf_with_bypass": _watertap("nf_dspmde.nf_with_bypass", routine="init_system"),
    "ed_with_recycle": _watertap(
        "electrodialysis.electrodialysis_1stack_conc_recirc", routine=_SYSTEM
    ),
    "ion_exchange": _watertap("ion_exchange.ion_exchange_demo"),
    "dye": _watertap("dye_desalination.dye_desalination", routine=_SYSTEM),
    "train": Route(_train),
    "carbon": _watertap("gac.gac"),
    "crystalliser": _watertap("crystallization.sim_simple_crystallizer"),
    "oaro_in_stages": _watertap("oaro.oaro_multi", 3, 0.5, routine=_SYSTEM),
    "vapour_compression": _watertap("mvc.mvc_single_stage", routine=_SYSTEM),
    "methanol": Route(partial(_methanol, "methanol_flowsheet")),
    "methanol_with_recycle": Route(partial(_methanol, "methanol_flowsheet_w_recycle")),
    "gas_turbine": Route(partial(_power_plant, "gas_turbine", "GasTurbineFlowsheet")),
    "steam_turbine": Route(partial(_power_plant, "steam_turbine", "SteamTurbineFlowsheet")),
    "bubbling_oxidation": _bed("ss_BFB_OC_oxidation"),
    "bubbling_combustion": _bed("ss_BFB_methane_combustion"),
    "moving_bed": _bed("ss_MB_methane_combustion"),
    "thermogravimetry": Route(
        lambda: _called(_BEDS + "flowsheets.dyn_TGA_example.main", pyo.ConcreteModel())
    ),
    "fixed_bed": Route(_fixed_bed),
    "absorber": Route(partial(_solvent_column, "TestAbsorberColumn")),
    "stripper": Route(partial(_solvent_column, "TestStripperColumn")),
}
