import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pytest import approx

import ipresolve
from tests.studies.sensitivities.checks import at, minimise
from tests.support import require


@pytest.fixture
def m():
    """Here x[i] is a[i] times the square of the feed."""
    m = pyo.ConcreteModel()
    m.a = pyo.Param([1, 2], initialize={1: 1, 2: 3}, mutable=True)
    m.idle, m.rigid = pyo.Param(initialize=7, mutable=True), pyo.Param([1, 2], initialize=1)
    m.feed, m.x = pyo.Var(initialize=2), pyo.Var([1, 2], initialize={1: 4 + 1e-8, 2: 12})
    m.feed.fix()
    m.law = pyo.Constraint([1, 2], rule=lambda m, i: m.x[i] == m.a[i] * m.feed**2)
    m.total = pyo.Expression(expr=m.x[1] + m.x[2])
    return m


def test_every_kind_of_input_and_output(m):
    outputs = [m.x, m.total, m.x[1] * m.idle, m.feed, m.a[1]]
    found = ipresolve.sensitivity(m, [m.a, "feed", m.idle, m.feed], outputs)
    table = found.to_pandas()
    assert list(table.columns) == ["a[1]", "a[2]", "feed", "idle"]
    assert list(table.index[:3]) == ["x[1]", "x[2]", "total"]
    wanted = [
        [4, 0, 4, 0],
        [0, 4, 12, 0],
        [4, 4, 16, 0],
        [28, 0, 28, 4],
        [0, 0, 1, 0],
        [1, 0, 0, 0],
    ]
    assert table.values == approx(np.array(wanted))
    assert found["total", "a[2]"] == found[m.total, m.a[2]] == approx(4)
    assert found[m.x[1] * m.idle, m.idle] == approx(4)
    assert m.x[1].value == 4 + 1e-8 and found.notes == []


def test_relative_sensitivities_in_the_table_the_text_and_the_plot(m, tmp_path):
    found = ipresolve.sensitivity(m, [m.a[:], m.feed], {"sum": m.total, "none": m.feed - 2})
    table = found.to_pandas(relative=True).values
    assert table[0] == approx([0.25, 0.75, 2]) and np.isnan(table[1]).all()
    lines = [line.split() for line in str(found).splitlines()]
    assert lines[2] == ["sum", "=", "16"]
    assert lines[4:7] == [["16", "2", "feed"], ["4", "0.75", "a[2]"], ["4", "0.25", "a[1]"]]
    (axes,) = found.plot(tmp_path / "tornado.png").axes
    assert [bar.get_width() for bar in axes.patches] == approx([2, 0.75, 0.25])
    assert [label.get_text() for label in axes.get_yticklabels()] == ["feed", "a[2]", "a[1]"]
    assert (tmp_path / "tornado.png").stat().st_size > 0
    (axes,) = found.plot("none", tmp_path / "none.png").axes
    assert "no number" in axes.get_yticklabels()[0].get_text()


def test_nothing_is_relative_to_the_noise_of_a_zero():
    m, p, q, x = at(p=0.3, q=0.1, x=0)
    require(m, a=x == p - 3 * q)
    found = ipresolve.sensitivity(m, p, x)
    assert found[x, p] == approx(1) and np.isnan(found.to_pandas(relative=True).values).all()


def test_a_missing_derivative_is_logged_and_printed(m, caplog):
    found = ipresolve.sensitivity(m, m.feed, abs(m.feed - 2))
    assert "kink" in caplog.text and "kink" in str(found)


def test_a_model_without_unknowns_or_inputs(m):
    m.law.deactivate()
    assert ipresolve.sensitivity(m, m.feed, m.feed**3)[m.feed**3, m.feed] == 12
    assert ipresolve.sensitivity(m).to_pandas().shape == (0, 0)
    with pytest.raises(ValueError, match="nothing to plot"):
        ipresolve.sensitivity(m).plot()


def test_a_kernel_block():
    b = pmo.block()
    b.p, b.x = pmo.parameter(2), pmo.variable(value=4)
    b.limit, b.cost = pmo.constraint(body=b.x, lb=b.p**2), pmo.objective(b.x)
    assert ipresolve.sensitivity(b, [b.p], [b.x])[b.x, b.p] == approx(4)


@pytest.mark.parametrize(
    ("inputs", "outputs", "cause"),
    [
        ("x", (), r"x\[1\] is neither a fixed variable .* fix it"),
        ("rigid", (), "rigid can't change; a Param needs mutable=True"),
        ("total", (), "total is neither a fixed variable"),
        (3.0, (), "3.0 is neither a fixed variable"),
        ("food", (), "inputs names 'food', which is not in the model"),
        (at()[1], (), "inputs names p, which belongs to another model"),
        ((), "law", r"not law\[1\]"),
    ],
)
def test_bad_inputs_and_outputs(m, inputs, outputs, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        ipresolve.sensitivity(m, inputs, outputs)


def test_bad_keys(m):
    found = ipresolve.sensitivity(m, m.feed, m.x)
    with pytest.raises(KeyError, match="feed is not among the outputs"):
        found[m.feed, m.x[1]]
    with pytest.raises(KeyError, match="x is indexed"):
        found[m.x, m.feed]
    with pytest.raises(TypeError, match=r"found\[output, input\]"):
        found[m.feed]


def test_models_that_are_refused(m):
    m.idle.value = np.inf
    with pytest.raises(ValueError, match="idle is inf"):
        ipresolve.sensitivity(m, m.idle)
    m.one = pyo.SOSConstraint(var=m.x, sos=2)
    with pytest.raises(ipresolve.ModelError, match="special ordered set"):
        ipresolve.sensitivity(m)
    m.costs = pyo.Objective([1, 2], rule=lambda m, i: m.x[i])
    with pytest.raises(ipresolve.ModelError, match="deactivate all but one"):
        ipresolve.sensitivity(m)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_the_covariance_of_a_fit(sense):
    times, m = np.linspace(1, 900, 40), pyo.ConcreteModel()
    design, data = np.column_stack([np.ones(40), times, times**2]), np.sin(times)
    best = np.linalg.lstsq(design, data, rcond=None)[0]
    m.c = pyo.Var(range(3), initialize=dict(enumerate(best)))
    m.fit = pyo.Var(range(40), initialize=dict(enumerate(design @ best)))
    m.curve = pyo.Constraint(
        range(40), rule=lambda m, i: m.fit[i] == sum(design[i, j] * m.c[j] for j in m.c)
    )
    minimise(m, sense * sum((m.fit[i] - data[i]) ** 2 for i in m.fit), sense)
    found, wanted = ipresolve.sensitivity(m), np.linalg.inv(2 * design.T @ design)
    assert found.inverse_hessian(m.c) == approx(wanted, rel=1e-8, abs=0)
    assert found.inverse_hessian([m.c[2], m.c[0]]) == approx(wanted[::-2, ::-2], rel=1e-8, abs=0)


def test_the_inverse_hessian_has_the_curvature_of_the_constraints():
    m, _, _, x, y, z = at(x=1, y=0, z=(0, 0, 1))
    require(m, disc=x**2 + y**2 <= 1)
    minimise(m, z - 4 * x)
    assert ipresolve.sensitivity(m).inverse_hessian([y, z]) == approx(np.diag([0.25, 0]))


def test_where_there_is_no_inverse_hessian(m):
    with pytest.raises(ValueError, match="no objective"):
        ipresolve.sensitivity(m).inverse_hessian(m.x)
    m, p, _, x, y, z, w = at(x=1, y=1, z=(0, 0, 1), w=0)
    minimise(m, (x + y - 2) ** 2 + z**2 + w**2)
    found = ipresolve.sensitivity(m, p)
    assert found.inverse_hessian(w) == approx(np.array([[0.5]]))
    for variable, cause in (x, "doesn't determine x"), (z, "lower bound of z"), (p, "p is no free"):
        with pytest.raises(ValueError, match=cause):
            found.inverse_hessian(variable)
