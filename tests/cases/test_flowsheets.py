import pyomo.environ as pyo
import pytest
from idaes.core.initialization import (
    BlockTriangularizationInitializer,
    InitializationStatus,
    SingleControlVolumeUnitInitializer,
)
from idaes.core.solvers import get_solver

from cases.benchmarks import nearby
from cases.benchmarks.flowsheets import difference, solved
from cases.models import flowsheets


@pytest.mark.parametrize("name", flowsheets.FLOWSHEETS)
def test_a_flowsheet_matches_its_plain_solve(solver, name):
    ours, plain = (solved(name, way, solver) for way in ("ipresolve", solver))
    assert difference(ours, plain) < 1e-8


@pytest.mark.parametrize(
    "initializer",
    [
        BlockTriangularizationInitializer(block_solver="ipresolve"),
        SingleControlVolumeUnitInitializer(solver="ipresolve", writer_config={"scale_model": True}),
    ],
)
def test_initializer_objects_work_on_a_unit(solver, initializer):
    m = flowsheets.recycle("ipresolve")
    reactor, inner = m.fs.reactor, BlockTriangularizationInitializer(block_solver="ipresolve")
    wanted, reactor.outlet.temperature[0].value = reactor.outlet.temperature[0].value, 320
    if hasattr(initializer, "add_submodel_initializer"):
        for block in (m.fs.water, m.fs.kinetics):
            initializer.add_submodel_initializer(block, inner)
    assert initializer.initialize(reactor) == InitializationStatus.Ok
    assert reactor.outlet.temperature[0].value == pytest.approx(wanted)


def test_get_solver_passes_options_on(solver):
    m = flowsheets.recycle("ipresolve")
    results = get_solver("ipresolve", solver_options={"max_iter": 0}).solve(m)
    assert results.solver.termination_condition == pyo.TerminationCondition.maxIterations


def test_a_changed_specification_is_followed_without_the_safety_net(solver):
    tally = nearby.compare(flowsheets.recycle(solver), solver, {"tol": 1e-6}, 6, {})
    assert tally["we solve too"] == tally["plain solves"] >= 4 and tally["by the safety net"] == 0
