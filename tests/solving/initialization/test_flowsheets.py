"""The methods that use a flowsheet's ports and arcs."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet
from pyomo.network import Arc, Port

import ipresolve
from cases.benchmarks.bare import noting_first_values, strip
from cases.benchmarks.cold import streams
from cases.models.library import ROUTES
from ipresolve.formats.pyomo.flowsheet import similarity_classes
from ipresolve.runtime.budget import OutOfTime
from ipresolve.solving.initialization import ladder, passes
from ipresolve.solving.initialization.unit_by_unit import _Tour
from ipresolve.structure.matching import cheapest_partial_matching
from ipresolve.structure.pattern import Pattern
from tests.support import require, violation


@pytest.mark.parametrize("name", ["stripper", "bubbling_combustion"])
def test_a_column_and_a_bed_reach_the_solution_of_their_own_routine(ipopt, name):
    with noting_first_values(None) as first:
        m = ROUTES[name].run()
    wanted = streams(m)
    strip(m, first)
    assert ipresolve.initialize(m).converged
    assert streams(m) == pytest.approx(wanted, rel=1e-3, abs=1e-6)


def stream(unit, name):
    unit.add_component(name + "_state", state := pyo.Block())
    state.flow, state.heat = pyo.Var(initialize=1), pyo.Var(initialize=1)
    unit.add_component(name, Port(initialize={"flow": state.flow, "heat": state.heat}))
    return state


def plant(stages=4):
    """Steam is bled from a turbine to warm its own condensate, as much as each heater condenses."""
    m = pyo.ConcreteModel()
    m.turbines, m.heaters, m.condenser = (
        pyo.Block(range(stages)),
        pyo.Block(range(stages)),
        pyo.Block(),
    )
    for unit in m.turbines.values():
        into, on, bled = (stream(unit, name) for name in ("inlet", "outlet", "bleed"))
        unit.share = pyo.Var(initialize=0.5)
        require(
            unit,
            cut=bled.flow == unit.share * into.flow,
            rest=on.flow == (1 - unit.share) * into.flow,
        )
        require(unit, work=on.heat == 0.9 * into.heat, same=bled.heat == on.heat)
    for unit in m.heaters.values():
        into, on, steam = (stream(unit, name) for name in ("inlet", "outlet", "steam"))
        require(unit, mass=on.flow == into.flow + steam.flow)
        require(unit, energy=on.flow * on.heat == into.flow * into.heat + steam.flow * steam.heat)
        require(unit, transfer=steam.flow * steam.heat == 900 * pyo.sqrt(steam.heat - on.heat) ** 2)
    into, on = stream(m.condenser, "inlet"), stream(m.condenser, "outlet")
    require(
        m.condenser,
        mass=on.flow == into.flow,
        cold=on.heat * on.flow == 0.04 * into.heat * into.flow,
    )
    turbines, heaters = list(m.turbines.values()), list(m.heaters.values())
    line = [*turbines, m.condenser, *reversed(heaters)]
    pairs = [(a.outlet, b.inlet) for a, b in itertools.pairwise(line)]
    pairs += [(a.bleed, b.steam) for a, b in zip(turbines, heaters, strict=True)]
    m.arcs = Arc(range(len(pairs)), rule=lambda _, i: pairs[i], directed=True)
    pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    turbines[0].inlet_state.flow.fix(2e4)
    turbines[0].inlet_state.heat.fix(6e4)
    return m


def test_going_unit_by_unit_keeps_the_main_line_full(monkeypatch):
    def only_that(cold):
        return [(False, Only(unit_by_unit=lambda *rest: passes.unit_by_unit(cold, *rest)))]

    class Only(ladder.Ladder):
        def _rungs(self, square, block, best):
            yield ladder.UNITS, self.unit_by_unit, True

    point, exhausts = _Tour.point, []

    def noting(tour):
        found = point(tour)
        exhausts.append(
            tour._square.workspace.values[tour._cold.origin.variable_index[id(exhaust)]]
        )
        return found

    monkeypatch.setattr(passes, "_passes", only_that)
    monkeypatch.setattr(_Tour, "point", noting)
    monkeypatch.setattr("ipresolve.solving.initialization.sequence.solve_in_turn", _only_singles())
    m = plant()
    exhaust = m.condenser.inlet_state.flow
    report = ipresolve.initialize(m)
    assert report.converged and ladder.UNITS in str(report)
    assert violation(m) < 1e-10 * 2e4 * 6e4  # of the energy that enters
    assert exhausts[0] > 2e4 / 8  # Four shares of a half would leave a sixteenth.
    assert all(0 < unit.share.value < 0.1 for unit in m.turbines.values())


def _only_singles():
    """The compiled steps, but not on the plant's loop."""
    from ipresolve.numerics.dense import solve_in_turn

    def solve(system, first, end, *rest):
        widths = (system.blocks["end"] - system.blocks["first"])[first:end]
        return solve_in_turn(
            system, first, first + int(np.append(widths > 20, True).argmax()), *rest
        )

    return solve


def tank(relation):
    m = pyo.ConcreteModel()
    into, out = stream(m, "inlet"), stream(m, "outlet")
    into.flow.fix(1), into.heat.fix(3)
    return require(m, mass=out.flow == into.flow, law=relation(out.heat) == 0), out


def test_a_state_without_bounds_is_kept_positive_if_it_can_be():
    m, out = tank(lambda heat: (heat + 0.5) * (heat - 9) * (heat**2 + heat + 1))
    report = ipresolve.initialize(m)
    assert out.heat.value == pytest.approx(9) and "negative" not in str(report)


@pytest.mark.parametrize("relation", [lambda heat: heat + 2, lambda heat: heat**3 + heat + 10])
def test_if_it_cannot_the_report_says_so(relation):
    m, out = tank(relation)
    report = ipresolve.initialize(m)
    assert out.heat.value == pytest.approx(-2)
    assert "these are negative: outlet_state.heat" in " ".join(str(report).split())


def test_a_report_at_the_time_limit_names_the_block_and_gives_advice(monkeypatch):
    def late(square, block):
        raise OutOfTime
        yield

    monkeypatch.setattr(ladder, "_by_search", late)
    m, _ = tank(lambda heat: pyo.cos(heat) + 0.1 * pyo.sin(heat) * pyo.cos(3 * heat) - 1.09)
    text = " ".join(str(ipresolve.initialize(m)).split())
    assert "The time ran out in block" in text and "Its equations: law" in text
    assert "Allow more time. Give rough values" in text


def test_variables_along_a_time_are_alike():
    m = pyo.ConcreteModel()
    m.time = ContinuousSet(initialize=[0, 0.5, 1])
    m.amount = pyo.Var(m.time, ["salt", "water"])
    assert similarity_classes(list(m.amount.values())).tolist() == [0, 1] * 3


def test_a_partial_matching_leaves_out_the_cheapest():
    pattern = Pattern(np.array([0, 2, 3, 4]), np.array([0, 1, 2, 2]), np.zeros(4, bool), 3)
    alone = np.array([90, 50, 90]), np.array([90, 50, 90])
    rows, columns = cheapest_partial_matching(pattern, np.ones(4), *alone)
    assert (rows.tolist(), columns.tolist()) == ([0, 2], [0, 2])
