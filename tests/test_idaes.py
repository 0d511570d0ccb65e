import subprocess
import sys

import pyomo.environ as pyo
import pytest
from idaes.core.initialization import InitializationStatus
from idaes.core.util.exceptions import InitializationError
from idaes.core.util.model_statistics import degrees_of_freedom

import ipresolve
from cases.benchmarks import cold
from cases.models import flowsheets, moving_bed
from ipresolve.idaes import Initializer
from tests.support import violation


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
