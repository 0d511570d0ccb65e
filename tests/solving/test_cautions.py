"""A solution that may not be the one that is meant says so, and a sound one says nothing."""

import json
import logging
import math

import pyomo.environ as pyo
import pytest
from pyomo.environ import units
from scipy.optimize import brentq

import ipresolve
from cases.models import doubtful
from cases.models.shapes import ring
from tests.support import FREE, model, require


def found(report):
    return {caution.kind: {part.name for part in caution.components} for caution in report.cautions}


def at(m, **values):
    for name, value in values.items():
        m.component(name).value = value
    return m


def test_a_tiny_row_leaves_its_variables_inaccurate():
    true, m = math.sqrt(doubtful.SOLUBILITY_PRODUCT / 2), at(doubtful.salt(), metal=1e-5, ion=2e-5)
    report = ipresolve.check(m)
    assert found(report) == {"inaccurate": {"metal", "ion"}} and m.metal.value == 1e-5
    assert report.error(3 * m.metal) == pytest.approx(3 * (1e-5 - true), rel=1e-3)
    assert not ipresolve.solve(m).cautions and m.metal.value == pytest.approx(true, rel=1e-6)


def test_a_row_without_a_slope_is_not_believed():
    assert not ipresolve.check(at(doubtful.salt(), metal=0, ion=0)).satisfied


def test_a_sound_solution_and_a_spoilt_one(tmp_path):
    m = ring(12)
    assert ipresolve.solve(m).cautions == []
    report, first = ipresolve.check(m), next(m.component_data_objects(pyo.Var))
    assert report.satisfied and not report.cautions and report.error(first) < 1e-6
    first.set_value(first.value + 0.5, skip_validation=True)
    report = ipresolve.check(m)
    assert not report.satisfied and "don't satisfy" in str(report)
    assert json.loads(json.dumps(report.to_dict()))["worst"]["by"] > 1e-3


def test_a_missing_value_is_named():
    report = ipresolve.check(at(doubtful.fermenter(), sugar=None))
    assert not report.satisfied and "can't be evaluated" in str(report)


@pytest.mark.parametrize("entry", [ipresolve.solve, ipresolve.troubleshoot])
def test_one_specification_twice_and_another_forgotten(entry):
    report = entry(doubtful.heater())
    assert found(report) == {
        "undetermined": {"duty", "rise"},
        "redundant": {"inflow", "outflow", "inlet", "outlet"},
    }


def test_only_what_is_open_has_no_bound_on_its_error():
    ipresolve.solve(m := doubtful.heater())
    report = ipresolve.check(m)
    assert report.error(m.duty) == math.inf and report.error(m.flow) < 1e-9
    assert report.error(m.duty / m.rise) < 1e-6
    with pytest.raises(ValueError, match="another model"):
        report.error(doubtful.heater().duty)


def test_a_closed_loop_fits_on_a_screen_and_is_optimal_all_the_same():
    results = ipresolve.solve(m := doubtful.ring_main())
    assert pyo.check_optimal_termination(results) and "Fix one of these" in results.solver.message
    assert {kind: len(members) for kind, members in found(results).items()} == {
        "undetermined": 130,
        "redundant": 130,
    }
    assert len(str(ipresolve.check(m)).splitlines()) < 15


@pytest.mark.parametrize("is_flat", [False, True])
def test_an_objective_settles_all_but_its_flat_directions(is_flat):
    m, x, y, z = model(x=FREE, y=FREE, z=FREE)
    m.cost = pyo.Objective(expr=(z - 3) ** 2 + (0 if is_flat else x**2))
    results = ipresolve.solve(require(m, total=z + z**3 == x + y))
    assert found(results) == ({"undetermined": {"x", "y"}} if is_flat else {})


def test_a_double_root_and_an_unused_limit_are_determined():
    m, x, limit = model(x=FREE, limit=(0, 9))
    require(at(m, x=1, limit=5), double=(x - 1) ** 2 == 0, within=x <= limit)
    assert not (report := ipresolve.check(m)).cautions and report.error(limit) == math.inf


def test_a_cascade_of_large_gains_is_not_singular():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(9), initialize=1)
    m.first = pyo.Constraint(expr=m.x[0] ** 3 == 1)
    m.gain = pyo.Constraint(range(8), rule=lambda m, i: m.x[i + 1] == m.x[i] ** 60)
    assert not ipresolve.check(m).cautions


def test_a_washout_is_kept_by_solve_and_left_by_initialize():
    (caution,) = ipresolve.solve(m := doubtful.fermenter()).cautions
    assert caution.kind == "collapsed" and m.yeast.value == pytest.approx(0, abs=1e-7)
    caution.other().load()
    assert (m.sugar.value, m.yeast.value) == pytest.approx((2, 2))
    assert not ipresolve.initialize(m := doubtful.fermenter()).cautions
    assert m.yeast.value == pytest.approx(2)


def test_a_washout_that_is_the_only_state_is_no_collapse():
    assert ipresolve.solve(doubtful.fermenter(0.45)).cautions == []


def test_an_absent_species_is_no_collapse():
    m, flow, salt = model(flow=(0, None), salt=(0, 1))
    require(at(m, flow=2, salt=0), pump=flow**2 == 4, decay=flow * salt + salt**2 == 0)
    assert not ipresolve.check(m).cautions


def test_phases_that_coincide_are_parted():
    lean = brentq(lambda x: math.log(x / (1 - x)) - doubtful.MARGULES * (2 * x - 1), 1e-3, 0.4)
    (caution,) = ipresolve.check(m := doubtful.decanter()).cautions
    assert caution.kind == "collapsed" and "x[light] = x[heavy]" in str(caution)
    for part in (caution.other().load, lambda: ipresolve.initialize(m)):
        m.x.set_values({"light": 0.35, "heavy": 0.35})
        part()
        assert sorted(m.x.get_values().values()) == pytest.approx([lean, 1 - lean])


def test_only_a_collapse_has_another_state():
    with pytest.raises(ValueError, match="only a collapsed"):
        ipresolve.solve(doubtful.heater()).cautions[0].other()


def test_units_are_checked_where_they_are_asked_for():
    m = doubtful.pipe()
    m.level = pyo.Var(initialize=0, units=units.m)
    m.empty = pyo.Constraint(expr=m.level == 0)
    assert not ipresolve.solve(m).cautions
    assert found(ipresolve.check(m)) == found(ipresolve.troubleshoot(m)) == {"units": {"flow"}}


def test_the_log_has_each_caution_once_and_none_of_a_block(caplog):
    whole, outer = doubtful.fermenter(), pyo.ConcreteModel()
    outer.unit = doubtful.fermenter()
    with caplog.at_level(logging.WARNING, "ipresolve"):
        assert all(ipresolve.solve(block).cautions for block in (whole, whole, outer.unit))
    assert len(caplog.records) == 1


def test_a_sweep_keeps_its_cautions_in_its_table_and_its_checkpoint(tmp_path):
    for _ in range(2):
        m = doubtful.fermenter()
        inputs = [(m.dilution, [0.25, 0.45])]
        points = ipresolve.sweep(m, inputs, [m.yeast], checkpoint=tmp_path / "saved.jsonl")
        assert list(map(found, points)) == [{"collapsed": {"yeast"}}, {}]
        assert points[0].cautions[0].other()[m.yeast] == pytest.approx(2)
        points.to_csv(tmp_path / "table.csv")
        assert "yeast has vanished" in (tmp_path / "table.csv").read_text("utf-8-sig")


@pytest.mark.parametrize("kind", ["deactivate", "free"])
def test_a_repair_may_release_what_is_specified_twice(kind):
    m = doubtful.heater()
    m.duty.fix()
    m.outflow.fix(3)
    repairs = ipresolve.troubleshoot(m).repairs
    next(repair for repair in repairs if repair.changes[0].kind == kind).apply()
    report = ipresolve.check(m)
    assert report.satisfied and not report.cautions


def test_a_variable_that_drops_out_at_the_solution_is_the_one_held():
    m, drain, holdup, heat = model(drain=FREE, holdup=(1, 50), heat=FREE)
    require(m, mass=(5 - drain) / holdup == 0, energy=(5 * 7 - drain * heat) / holdup == 0)
    report = ipresolve.initialize(at(m, drain=2, holdup=11, heat=1))
    assert [held.name for held in report.held] == ["holdup"]
    assert (drain.value, holdup.value, heat.value) == pytest.approx((5, 11, 7))


def test_our_held_values_move_and_the_users_are_named_in_a_proof():
    m, width, depth = model(width=(1, 40), depth=(0.5, 2))
    require(at(m, width=1, depth=0.5), area=width * depth == 60)
    report = ipresolve.initialize(m, hold=[depth])
    assert not report.converged and "held values" in " ".join(str(report).split())
    assert ipresolve.initialize(m).converged and width.value * depth.value == pytest.approx(60)


def test_a_state_in_which_the_other_phase_vanishes_is_no_better():
    m, liquid, vapour = model(liquid=FREE, vapour=FREE)
    require(at(m, liquid=0, vapour=3), feed=liquid + vapour == 3, one=liquid * vapour == 0)
    assert not ipresolve.check(m).cautions
