"""The public interface."""

import gc
import math
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest

import ipresolve
from cases.models import distillation, shapes
from tests.support import FREE, model, require


def test_a_solved_model_holds_its_constant_objective():
    m, x, y = model(x=FREE, y=FREE)
    require(m, a=x == 3, b=y == x**2)
    m.cost = pyo.Objective(expr=x + y)
    result = ipresolve.run(m)
    assert (result.status, result.explanation) == ("solved", None)
    assert pyo.value(result.model.cost) == 12
    assert result.bounds(y) == (9, 9)


def test_eliminated_gives_values_and_formulas_in_the_users_variables():
    m, x, y, z, w = model(x=FREE, y=FREE, z=FREE, w=FREE)
    w.fix(5)
    result = ipresolve.run(require(m, a=y == pyo.exp(x), b=z == pyo.sin(y) + w))
    assert {var.name: str(value) for var, value in result.eliminated.items()} == {
        "w": "5",
        "y": "exp(x)",
        "z": "sin(exp(x)) + 5",
    }
    x.value = 0
    assert pyo.value(result.eliminated[z]) == math.sin(1) + 5
    assert x not in result.eliminated and result.reduced_var(y) is None
    with pytest.raises(KeyError, match="x was not eliminated"):
        result.eliminated[x]


def test_an_unused_variable_has_its_own_bounds_and_no_counterpart():
    m, x, idle = model(x=FREE, idle=(1, None))
    result = ipresolve.run(require(m, row=x**2 <= 4))
    assert result.bounds(idle) == (1, math.inf)
    assert result.reduced_var(idle) is None and idle not in result.eliminated
    with pytest.raises(ValueError, match="not a variable of the original"):
        result.bounds(result.model.x)
    with pytest.raises(TypeError, match="single variable, not row"):
        result.bounds(m.row)


def test_the_table_shows_sizes_and_counts():
    result = ipresolve.run(distillation.build(5))
    assert (result.stats.before.variables, result.stats.after.variables) == (573, 293)
    steps = result.stats.steps
    assert steps["fixed variables"].count + steps["aggregated variables"].count == 280
    assert ["variables", "573", "293"] in [line.split() for line in str(result).splitlines()]


def dump(m, capsys):
    m.pprint()
    return capsys.readouterr().out


def test_the_users_model_is_untouched_even_by_an_interruption(capsys, monkeypatch):
    m = distillation.build(3)
    before = dump(m, capsys)
    assert ipresolve.run(m).model is not m
    assert dump(m, capsys) == before

    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("ipresolve.presolve.attempts.settle", interrupt)
    with pytest.raises(KeyboardInterrupt):
        ipresolve.run(m)
    assert dump(m, capsys) == before


def test_the_output_does_not_depend_on_hashes_or_addresses(monkeypatch):
    script = (
        "import ipresolve; from cases.models import distillation;"
        "ipresolve.run(distillation.build(3)).model.pprint()"
    )
    outputs = set()
    for seed in "12":
        monkeypatch.setenv("PYTHONHASHSEED", seed)
        outputs.add(subprocess.check_output([sys.executable, "-c", script]))
    assert len(outputs) == 1


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"safegaurds": False}, TypeError, "did you mean 'safeguards'"),
        ({"method": "d3"}, ValueError, "method must be None, 'ld1'.*not 'd3'"),
        ({"tighten": "yes"}, ValueError, "tighten must be"),
        ({"max_visits": 0}, ValueError, "max_visits"),
        ({"feasibility_tolerance": math.nan}, ValueError, "feasibility_tolerance"),
    ],
)
def test_wrong_options_are_named(options, error, message):
    with pytest.raises(error, match=message):
        ipresolve.run(pyo.ConcreteModel(), **options)


def test_models_can_be_presolved_in_several_threads():
    models = [shapes.ring(size) for size in range(30, 300, 9)]
    with ThreadPoolExecutor(4) as pool:
        sizes = list(pool.map(lambda m: len(ipresolve.run(m).model.x), models))
    assert sizes == [len(m.x) * 2 // 3 for m in models] and gc.isenabled()
