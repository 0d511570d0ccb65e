import sys

import pyomo.environ as pyo
import pytest

import ipresolve
from ipresolve.problem import incidence
from tests.support import FREE, model, require


@pytest.mark.parametrize(
    ("body", "nonzeros", "linear", "hessian"),
    [
        (lambda x, y, z: x + 2 * y - z, 3, 3, 0),
        (lambda x, y, z: x * y + x + z, 3, 1, 2),
        (lambda x, y, z: (x + y) * z, 3, 0, 4),
        (lambda x, y, z: x / y + z, 3, 1, 3),
        (lambda x, y, z: pyo.exp(x + y) + z, 3, 1, 4),
        (lambda x, y, z: abs(x * y) + pyo.floor(z**2), 3, 0, 2),
        (lambda x, y, z: x * (y * pyo.sin(z)), 3, 0, 7),
    ],
)
def test_nonzeros_are_counted(body, nonzeros, linear, hessian):
    m, *variables = model(x=FREE, y=FREE, z=FREE)
    size = ipresolve.run(require(m, c=body(*variables) <= 1)).stats.before
    assert (size.nonzeros_per_row, size.linear_nonzeros_per_row) == (nonzeros, linear)
    assert size.hessian_nonzeros == hessian


@pytest.mark.parametrize("width", [5, 200])
def test_a_shared_sum_is_linear_in_one_row_and_not_in_another(width):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(width))
    m.total = pyo.Expression(expr=sum(m.x.values()))
    require(m, plain=m.total <= 1, curved=m.total + pyo.exp(m.total) >= 0)
    size = ipresolve.run(m).stats.before
    assert (size.nonzeros_per_row, size.linear_nonzeros_per_row) == (width, width / 2)
    assert size.hessian_nonzeros == width**2


def test_counts_that_are_too_large_are_left_out(monkeypatch):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(20_000))
    m.total = pyo.Expression(expr=sum(m.x.values()))
    m.c = pyo.Constraint(range(9), rule=lambda m, i: m.total**2 <= m.x[i])
    assert ipresolve.run(m).stats.before.hessian_nonzeros is None
    monkeypatch.setattr(incidence, "_MAX_ENTRIES", 1000)
    assert ipresolve.run(m).stats.before.nonzeros_per_row is None


@pytest.fixture
def result():
    m, x, y, z = model(x=FREE, y=FREE, z=FREE)
    return ipresolve.run(require(m, c=x == 2 * y, d=x + z**2 <= 1))


def test_the_plot_colours_linear_and_nonlinear_entries(result, tmp_path):
    before, after = result.plot(tmp_path / "plot.png").axes
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert after.get_title() == "after: 1 row, 2 variables"
    top, bottom = ([tuple(cell) for cell in row] for row in before.images[0].get_array())
    assert top[0] == top[1] == bottom[0]
    assert top[2] == bottom[1] == (1, 1, 1)
    assert len({top[0], top[2], bottom[2]}) == 3


@pytest.mark.parametrize("value", [0, 5])
def test_a_solved_or_infeasible_model_can_be_plotted(value, tmp_path):
    m, x = model(x=(0, 1))
    figure = ipresolve.run(require(m, c=x == value)).plot(tmp_path / "plot.svg")
    assert len(figure.axes) == (1 if value else 2)


def test_without_matplotlib_the_extra_is_named(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"\[plot\]"):
        result.plot()
