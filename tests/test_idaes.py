import logging
import subprocess
import sys

import pyomo.environ as pyo
import pytest
from idaes import logger as idaeslog
from idaes.core import FlowsheetBlock
from idaes.core.initialization import InitializationStatus
from idaes.core.util.exceptions import InitializationError
from idaes.core.util.model_statistics import degrees_of_freedom, large_residuals_set
from idaes.core.util.scaling import calculate_scaling_factors
from idaes.models.properties.activity_coeff_models.BTX_activity_coeff_VLE import BTXParameterBlock
from idaes.models_extra.column_models import Reboiler

import ipresolve
from cases.benchmarks import cold
from cases.models import flowsheets, moving_bed
from ipresolve.idaes import Initializer
from tests.solving.fakes import fake_solver
from tests.support import FREE, model, require, violation


def assert_streams(m, wanted):
    found = {variable.name: variable.value for variable in m.component_data_objects(pyo.Var)}
    assert len(wanted) >= 12
    assert {name: found[name] for name in wanted} == pytest.approx(wanted, rel=1e-4, abs=1e-6)


def test_a_flowsheet_reaches_the_solution_of_its_own_routine(solver):
    pyo.SolverFactory("ipresolve").solve(solved := flowsheets.recycle(solver))
    wanted, m, initializer = cold.streams(solved), flowsheets.reactor_loop(), Initializer()
    assert initializer.initialize(m.fs) == InitializationStatus.Ok
    assert_streams(m, wanted)
    assert initializer.summary[m.fs]["report"].converged and degrees_of_freedom(m) == 0


def test_a_bed_starts_from_its_inlets_and_switches_its_rates_on():
    wanted = cold.streams(moving_bed.build())
    report = ipresolve.initialize(m := moving_bed.specified())
    assert report.converged and "like variables" in str(report)
    assert_streams(m, wanted)


def test_a_unit_keeps_its_inlet_which_is_free_again_afterwards():
    reactor = (m := flowsheets.reactor_loop()).fs.reactor
    for name, variable in reactor.inlet.vars.items():
        for index in variable:
            variable[index].value = m.fs.mixer.feed.vars[name][index].value
    assert Initializer().initialize(reactor) == InitializationStatus.Ok
    assert violation(reactor) < 1e-6 and reactor.outlet.conc_mol_comp[0, "Ethanol"].value > 10
    assert reactor.inlet.flow_vol[0].value == 1e-3 and not reactor.inlet.flow_vol[0].fixed


def test_a_failure_raises_with_the_report():
    m = flowsheets.reactor_loop(recycled=1.5)
    with pytest.raises(InitializationError, match="No value was changed"):
        Initializer().initialize(m.fs)
    assert not m.fs.reactor.inlet.flow_vol[0].fixed


def test_the_benchmark_tells_the_outcomes_apart(ipopt):
    def settled(m):
        return pyo.check_optimal_termination(ipresolve.solve(m))

    def elsewhere(m):
        m.fs.reactor.volume.fix(1)
        return settled(m)

    ways = {"plain": settled, "other": elsewhere, "failing": lambda m: 1 / 0}
    row = cold.compare(flowsheets.reactor_loop(), ipresolve.initialize, ways)
    assert row[1].endswith(" s") and row[2:] == ["another solution", "fails"]


def test_without_idaes_the_error_says_how_to_get_it():
    script = "import sys; sys.modules['idaes'] = None; import ipresolve; import ipresolve.idaes"
    said = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert said.stderr.strip().endswith("pip install idaes-pse")


def large_row():
    """No float leaves it a residual below 0.01."""
    m, x = model(x=(0, 2))
    return require(m, large=1e14 * x**2 == 2e14)


def test_by_default_a_row_is_judged_by_the_size_of_its_terms():
    (m := large_row()).unused = pyo.Var()
    assert Initializer().initialize(m) == InitializationStatus.Ok
    assert abs(m.large.slack()) > Initializer().config.constraint_tolerance


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5])
@pytest.mark.parametrize("is_set_later", [False, True])
def test_a_tolerance_that_is_missed_is_a_failure(tolerance, is_set_later):
    m, initializer = large_row(), Initializer(constraint_tolerance=tolerance)
    if is_set_later:
        (initializer := Initializer()).config.constraint_tolerance = tolerance
    with pytest.raises(InitializationError, match="largest residual"):
        initializer.initialize(m)
    assert initializer.summary[m]["status"] == InitializationStatus.Failed
    assert m.large in initializer.summary[m]["unconverged_constraints"]


def test_a_subclass_may_choose_the_tolerance():
    class Strict(Initializer):
        """IDAES needs this."""

        CONFIG = Initializer.CONFIG()
        CONFIG.get("constraint_tolerance").set_default_value(1e-8)

    with pytest.raises(InitializationError, match="largest residual"):
        Strict().initialize(large_row())


@pytest.mark.parametrize("tolerance", [1, 1e-5])
def test_a_tolerance_that_floats_allow_is_reached(tolerance):
    m, x, y, z = model(x=FREE, y=FREE, z=FREE)
    x.value, y.value, z.value = 2, 2, 2
    require(m, double_root=1e9 * (x**2 - 2 * x) == -1e9, spare=y**3 + z**3 == 9 * x)
    initializer = Initializer(constraint_tolerance=tolerance)
    assert initializer.initialize(m) == InitializationStatus.Ok
    assert abs(m.double_root.slack()) <= tolerance
    assert [held.value for held in initializer.summary[m]["report"].held] == [2]


def test_a_flowsheet_meets_the_usual_tolerance():
    m = flowsheets.reactor_loop()
    assert Initializer(constraint_tolerance=1e-5).initialize(m.fs) == InitializationStatus.Ok
    assert not large_residuals_set(m, 1e-5)


def test_a_loose_tolerance_accepts_a_near_miss():
    m, x = model(x=FREE)
    require(m, row=(x - 1) ** 2 == -1e-3)
    for strict in Initializer(), Initializer(constraint_tolerance=1e-4):
        with pytest.raises(InitializationError, match="The initialisation of"):
            strict.initialize(m.clone())
    assert Initializer(constraint_tolerance=0.1).initialize(m) == InitializationStatus.Ok
    assert abs(m.row.slack()) <= 0.1


def test_with_a_tolerance_unused_variables_count_unless_they_are_excluded():
    (m := large_row()).unused = pyo.Var()
    initializer = Initializer(constraint_tolerance=1e6)
    with pytest.raises(InitializationError, match="uninitialized variables"):
        initializer.initialize(m)
    assert initializer.initialize(m, exclude_unused_vars=True) == InitializationStatus.Ok


@pytest.mark.parametrize("level", [idaeslog.INFO, idaeslog.DEBUG])
def test_the_output_level_shows_the_solvers_log(level, tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("idaes.solve"), "handlers", [caplog.handler])
    m, x, y = model(x=FREE, y=FREE)
    require(m, first=pyo.sin(x * y) * pyo.cos(x * y) == 0.9, second=x**3 + y**3 == x * y)
    solver = fake_solver(tmp_path, "print('iterating'); answer(1, 200)")
    with pytest.raises(InitializationError):
        Initializer(solver=solver, output_level=level).initialize(m)
    assert ("iterating" in caplog.text) == (level == idaeslog.DEBUG)


def test_a_subcooled_feed_does_not_end_as_vapour(ipopt):
    """On the reduced model, Ipopt reaches a root at which the liquid's flows are zero."""
    m = pyo.ConcreteModel()
    m.fs = FlowsheetBlock(dynamic=False)
    m.fs.btx = BTXParameterBlock(
        valid_phase=("Liq", "Vap"), activity_coeff_model="Ideal", state_vars="FcTP"
    )
    m.fs.boiler = boiler = Reboiler(property_package=m.fs.btx, has_boilup_ratio=True)
    boiler.boilup_ratio.fix(1)
    boiler.inlet.flow_mol_comp.fix(0.5)
    boiler.inlet.temperature.fix(363)
    boiler.inlet.pressure.fix(101325)
    calculate_scaling_factors(m)
    boiler.initialize(solver="ipresolve")
    liquid = boiler.control_volume.properties_in[0].flow_mol_phase_comp["Liq", "benzene"]
    assert liquid.value == pytest.approx(0.5, abs=1e-3)  # It would boil at 365 K.
