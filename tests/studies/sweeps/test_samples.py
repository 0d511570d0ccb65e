"""The inputs and outputs of a sweep, as people give them."""

import csv
import io
import math
import pickle
import time

import numpy as np
import pandas
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.environ import units
from pyomo.network import Port

import ipresolve
from ipresolve.api.samples import samples_of
from ipresolve.formats.pyomo.symbols import read_symbolic
from tests.studies.sweeps.checks import grid, tank


def gas():
    m = pyo.ConcreteModel()
    m.pressure = pyo.Var([0], initialize=1e5, units=units.kg / units.m / units.s**2)
    m.pressure.fix()
    m.energy = pyo.Param(initialize=400, mutable=True, units=units.kJ)
    m.share = pyo.Param(initialize=1, mutable=True)
    m.volume = pyo.Var([0], initialize=1, units=units.m**3)
    m.law = pyo.Constraint(expr=m.pressure[0] * m.volume[0] == 1e3 * m.share * m.energy)
    m.inlet = Port(initialize={"p": m.pressure, "v": m.volume})
    return m


@pytest.fixture(params=["file", "frame"])
def table(request, tmp_path):
    def make(text):
        (tmp_path / "s.csv").write_text(text)
        return tmp_path / "s.csv" if request.param == "file" else pandas.read_csv(io.StringIO(text))

    return make


def test_values_are_converted_to_the_units_of_their_input():
    m = gas()
    inputs = [(m.pressure, [2 * units.bar, 4e5]), (m.energy, 0.8 * units.MJ)]
    points = ipresolve.sweep(m, inputs, [m.volume])
    assert [point[m.volume] for point in points] == pytest.approx([4, 2])
    assert (points[0][m.pressure], points[0][m.energy]) == pytest.approx((2e5, 800))
    frame = pandas.DataFrame({"pressure": list(np.array([1, 3]) * units.kPa)})
    assert samples_of(m, frame).points.tolist() == [[1e3], [3e3]]


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("pressure", 2 * units.K, r"value 0 of the input pressure\[0\] is 2\*K.*K to Pa"),
        ("share", 2 * units.bar, "bar to an input without units"),
        ("pressure", units.bar + units.K, "can't be evaluated"),
        ("pressure", math.inf * units.bar, "no finite number"),
    ],
)
def test_units_that_do_not_fit(name, value, cause):
    with pytest.raises(ValueError, match=cause):
        ipresolve.sweep(gas(), {name: [value]}, [])


def test_a_point_answers_to_the_names_that_were_given(table):
    points = ipresolve.sweep(gas(), table("Inlet.P[0]\n2e5\n"), ["inlet.v"])
    assert [points[0][name] for name in ("Inlet.P[0]", "inlet.p[0]", "pressure[0]")] == [2e5] * 3
    assert points[0]["inlet.v"] == points[0]["inlet.v[0]"] == pytest.approx(2)
    assert list(points.to_pandas())[:3] == ["pressure[0]", "status", "volume[0]"]
    with pytest.raises(KeyError, match="share is neither"):
        points[0]["share"]


def test_text_is_carried_to_the_result(table):
    m = tank()
    m.case = pyo.Set(initialize=["winter"])
    points = ipresolve.sweep(m, table('case,feed,status\nwinter,1,"=a, b"\nsummer,2,\n'), [m.level])
    assert [(p["case"], p["status"]) for p in points] == [("winter", "=a, b"), ("summer", "")]
    assert list(points.to_pandas()["case"]) == ["winter", "summer"]
    header, first, _ = csv.reader(io.StringIO(points.to_csv()))
    assert header[:5] == ["case", "status_1", "feed", "status", "level"]
    assert first[:4] == ["winter", "'=a, b", "1.0", "optimal"]
    with pytest.raises(ValueError, match="column of text"):
        points.plot("case")


def test_text_is_no_part_of_a_checkpoint(table, tmp_path):
    m, path = tank(), tmp_path / "kept"
    first = ipresolve.sweep(m, {m.feed.name: [2]}, [m.level], checkpoint=path)
    again = ipresolve.sweep(m, table("case,FEED\na,2\n"), [m.level], checkpoint=path)
    assert (again[0].seconds, again[0]["case"]) == (first[0].seconds, "a")


@pytest.mark.parametrize(
    ("heading", "name"),
    [
        ("FEED", "feed"),
        ("'feed", "feed"),
        ("Valve", "Valve"),
        ("'rate (kg/s)'", "'rate (kg/s)'"),
        ("''rate (kg/s)'", "'rate (kg/s)'"),
        ("Rate (kg/s)", "'rate (kg/s)'"),
        ("Unit.X[h2o]", "unit.x[H2O]"),
        ("Unit.X[Co]", "unit.x[Co]"),
        ("Unit.X[0]", "unit.x[0.0]"),
    ],
)
def test_headings_as_people_spell_them(heading, name, table):
    m = tank()
    m.add_component("rate (kg/s)", pyo.Param(initialize=1, mutable=True))
    m.Valve, m.unit = pyo.Param(initialize=1, mutable=True), pyo.Block()
    m.unit.x = pyo.Param(["H2O", "CO", "Co", 0.0], initialize=1, mutable=True)
    assert [item.name for item in samples_of(m, table(f"{heading}\n2\n")).inputs] == [name]


def test_headings_of_a_block_and_of_a_kernel_model(table):
    m, kernel = pyo.ConcreteModel(), pmo.block()
    m.unit, kernel.feed = tank(), pmo.parameter(1)
    assert samples_of(m.unit, table("Feed\n2\n")).inputs[0] is m.unit.feed
    assert samples_of(kernel, table("Feed\n2\n")).inputs[0] is kernel.feed


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("feed,valv\n1,2\n", "'valv'"),
        ("feed,valv\n1,2\n1,3\n1,high\n", "'valv'"),
        ("feed,VALVE\n1,2\n", "'VALVE' may be valve or Valve"),
        ("VALVE\n2\n", "'VALVE' may be valve or Valve"),
        ("feed,Feed\n1,2\n", "feed twice"),
        ("feed,valve\n1,open\n", "'open'"),
    ],
)
def test_a_column_that_is_not_understood_is_refused(text, cause, table):
    m = tank()
    m.Valve = pyo.Param(initialize=1, mutable=True)
    with pytest.raises((ipresolve.FormatError, ValueError), match=cause):
        samples_of(m, table(text))


def test_a_heading_is_never_unpickled(table):
    with pytest.raises((ipresolve.FormatError, ValueError), match=r"no variable|not in the model"):
        samples_of(gas(), table(f"share,pressure[|{pickle.dumps(0, 0)!r}]\n1,2\n"))


@pytest.mark.parametrize("part", ["1", "[", "a.", "'"])
def test_a_long_heading_is_refused_quickly(part, tmp_path):
    (tmp_path / "s.csv").write_text(f"feed,x[{part * 40_000}x\n1,2\n")
    m, began = tank(), time.process_time()
    with pytest.raises(ipresolve.FormatError):
        samples_of(m, tmp_path / "s.csv")
    assert time.process_time() - began < 2


def test_an_output_of_another_model_is_refused():
    m, other = tank(), tank()
    m.alias = pyo.Reference(other.level)
    for output in (other.level, m.out + other.level, {"twice": 2 * other.valve}, m.alias):
        with pytest.raises(ValueError, match="belongs to another model"):
            ipresolve.sweep(m, grid(m), [output])


@pytest.mark.parametrize("is_warm", [True, False])
@pytest.mark.parametrize(
    "spoil",
    [
        lambda m: m.spare.setub(m.valve - 9),
        lambda m: m.spare.setub(pyo.sqrt(m.valve - 1)),
        lambda m: m.spare.setub(0),
        lambda m: (m.spare.setub(1.5), m.spare.fix()),
        lambda m: (m.spare.setub(1.5), setattr(m.spare, "domain", pyo.Integers)),
        lambda m: setattr(m.spare, "domain", pyo.Set(initialize=[2, 7, 8])),
    ],
    ids=["moving", "undefined", "crossed", "fixed", "integer", "irregular"],
)
def test_an_output_never_changes_a_status(spoil, is_warm):
    m = tank()
    m.spare = pyo.Var(bounds=(1.2, None), initialize=2)
    spoil(m)
    outputs = [m.spare, pyo.log(-m.level)]
    points = ipresolve.sweep(m, [(m.valve, [0.5, 1, 0.1])], outputs, warm_start=is_warm)
    assert [point.status for point in points] == ["optimal", "optimal", "infeasible"]
    assert points[0][m.spare] == 2


def test_outputs_leave_the_order_of_the_variables_alone():
    m = tank()
    orders = [
        [item.name for item in read_symbolic(m, lambda _: False, [m.feed, output])[1].variables]
        for output in (m.level, m.out)
    ]
    assert orders[0] == orders[1]


def test_a_plot_gives_units_and_says_what_it_leaves_out(tmp_path):
    m = gas()
    inputs = [(m.pressure, [1e5, 2e5]), (m.energy, [1, 2]), (m.share, [1, 2])]
    axes, bar = ipresolve.sweep(m, inputs, [m.volume]).plot("inlet.v", tmp_path / "a.png").axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("pressure[0] (Pa)", "energy (kJ)")
    assert bar.get_ylabel() == "volume[0] (m**3)" and "Not shown: share" in axes.get_title()
    assert not ipresolve.sweep(m, inputs[:2], []).plot(tmp_path / "b.png").axes[0].get_title()
