import json
import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest

import ipresolve
from ipresolve.backends.process import find_executable
from ipresolve.studies.sweeps.worker import PointSolver
from tests.studies.sweeps.checks import assert_right, grid, tank

KILLED = """
import os, signal, sys, ipresolve
from ipresolve.studies.sweeps.worker import PointSolver
from tests.studies.sweeps.checks import grid, tank
solve, calls = PointSolver.__call__, iter(range(3))
kill = lambda: os.kill(os.getpid(), signal.SIGKILL)
PointSolver.__call__ = lambda *given: kill() if next(calls, None) is None else solve(*given)
ipresolve.sweep(m := tank(), grid(m), [m.level], checkpoint=sys.argv[1])
"""


def swept(path, m=None):
    m = m or tank()
    return m, ipresolve.sweep(m, grid(m), [m.level], checkpoint=path)


def test_a_killed_run_resumes_with_nothing_lost_or_solved_twice(tmp_path, monkeypatch):
    path, solve, calls = tmp_path / "kept.jsonl", PointSolver.__call__, []
    subprocess.run([sys.executable, "-c", KILLED, path], cwd=Path(__file__).parents[3])
    path.write_bytes(path.read_bytes() + b'{"point": 5, "inp')
    monkeypatch.setattr(PointSolver, "__call__", lambda *given: calls.append(1) or solve(*given))
    m = tank()
    m.level.value, m.valve = 2, 1.2  # Neither makes it another sweep.
    for _ in range(2):
        assert_right(*swept(path, m))
    assert len(calls) == 5
    assert sorted(json.loads(line)["point"] for line in path.read_text().splitlines()[1:]) == [
        *range(8)
    ]


@pytest.mark.parametrize("name", ["version1.jsonl", "version2.jsonl"])
def test_a_stored_file_resumes_whole(name, monkeypatch, tmp_path):
    (path := tmp_path / "kept.jsonl").write_bytes(Path(__file__).with_name(name).read_bytes())
    monkeypatch.delattr(PointSolver, "__call__")
    assert_right(*swept(path))


@pytest.mark.parametrize(
    ("change", "text"),
    [
        (lambda m: (m.level.setub(10), grid(m), [m.level]), "another model"),
        (lambda m: (m.steady.set_value(m.out == m.feed), grid(m), [m.level]), "another model"),
        (lambda m: (None, grid(m)[:1], [m.level]), "other inputs"),
        (lambda m: (None, [grid(m)[0], (m.valve, [1, 2])], [m.level]), "other values"),
        (lambda m: (None, grid(m), [m.out]), "other outputs"),
    ],
)
def test_another_sweeps_is_refused(change, text, tmp_path):
    swept(path := tmp_path / "kept.jsonl")
    before, m = path.read_bytes(), tank()
    with pytest.raises(ipresolve.FormatError, match=text):
        ipresolve.sweep(m, *change(m)[1:], checkpoint=path)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("spoil", "text"),
    [
        (lambda text: "my thesis", "not the checkpoint"),
        (lambda text: text.replace('"version": 2', '"version": 3'), "upgrade"),
        (lambda text: text.replace('"status"', '"sta', 1), "line 2: it is damaged"),
        (lambda text: text.replace('"point": ', '"point": -1', 1), "line 2: it is damaged"),
        (lambda text: text.replace('"optimal"', '"optinal"', 1), "line 2: it is damaged"),
        (lambda text: text.replace('], "iter', ', 1], "iter', 1), "line 2: it is damaged"),
    ],
)
def test_a_file_that_cant_be_read_is_left_alone(spoil, text, tmp_path):
    swept(path := tmp_path / "kept.jsonl")
    path.write_text(spoilt := spoil(path.read_text()))
    with pytest.raises(ipresolve.FormatError, match=text):
        swept(path)
    assert path.read_text() == spoilt


def test_a_change_is_noticed_in_a_row_that_is_undefined_at_small_values(tmp_path):
    def run(formula):
        m = tank()
        m.heat = pyo.Var(initialize=300)
        m.law = pyo.Constraint(expr=formula(m))
        return ipresolve.sweep(m, [(m.feed, [1])], [m.heat], checkpoint=tmp_path / "kept")

    run(lambda m: pyo.log(m.heat - 273) == m.feed)
    for other in (
        lambda m: pyo.log10(m.heat - 273) == m.feed,
        lambda m: pyo.log(m.heat - 273) == -m.feed,
    ):
        with pytest.raises(ipresolve.FormatError, match="another model"):
            run(other)


def test_a_failure_is_solved_again_only_under_other_settings(tmp_path):
    m, path = tank(), tmp_path / "kept"
    m.heat = pyo.Var(initialize=5)
    m.cost = pyo.Objective(expr=(m.heat - m.level) ** 2)

    def run(**options):
        points = ipresolve.sweep(m, [(m.feed, [1])], [], checkpoint=path, options=options)
        return points[0].status, len(path.read_text().splitlines()) - 1

    assert [run(max_iter=0), run(max_iter=0)] == [("failed", 1)] * 2
    assert [run(), run(max_iter=0)] == [("optimal", 2)] * 2


def tariff(prices=(5, 4, 3), small=(2e-9, 3e-12), spare=1, sense=pyo.minimize, backwards=False):
    m = pyo.ConcreteModel()
    m.p = pyo.Param(initialize=1, mutable=True)
    m.x, m.y, m.spare = pyo.Var(initialize=1), pyo.Var(bounds=(0, 9)), pyo.Var(initialize=spare)
    price = pyo.Expr_if(m.p <= 10, prices[0], pyo.Expr_if(m.p <= 100, *prices[1:]))
    terms = [m.p * price, small[0] * m.p**3, small[1] * m.p**4]
    rows = {"bill": m.x == sum(terms[:: -1 if backwards else 1]), "share": 1e3 * m.y <= m.x}
    for name in sorted(rows, reverse=backwards):
        m.add_component(name, pyo.Constraint(expr=rows[name]))
    m.objective = pyo.Objective(expr=m.y, sense=sense)
    return m


@pytest.mark.parametrize(
    "change",
    [{"prices": (5, 3, 4)}, {"small": (3e-12, 2e-9)}, {"spare": 2}, {"sense": pyo.maximize}, None],
)
def test_only_the_same_problem_resumes_in_whatever_order(change, tmp_path):
    def run(m):
        return ipresolve.sweep(m, [(m.p, [40])], [m.x + m.spare], checkpoint=tmp_path / "kept")

    first = run(tariff())
    if change is None:
        assert run(tariff(backwards=True))[0].seconds == first[0].seconds
    else:
        with pytest.raises(ipresolve.FormatError, match="another model"):
            run(tariff(**change))


def test_an_error_is_solved_again_by_another_executable_of_that_name(tmp_path, ipopt):
    m, path, found = tank(), tmp_path / "ipopt", []
    m.heat = pyo.Var(initialize=5)
    m.cost = pyo.Objective(expr=(m.heat - m.level) ** 4)
    for text in ("exit 137", f'exec {find_executable("ipopt")} "$@"'):
        path.write_text(f"#!/bin/sh\n{text}\n")
        path.chmod(0o755)
        found += ipresolve.sweep(m, [(m.feed, [1])], [], checkpoint=tmp_path / "kept", solver=path)
    assert [point.status for point in found] == ["error", "optimal"]


def test_a_changed_function_in_python_is_another_model(tmp_path):
    def swept(factor):
        m = pyo.ConcreteModel()
        m.duty, m.x = pyo.Param(initialize=2, mutable=True), pyo.Var(initialize=1)
        m.law = pyo.Constraint(expr=m.x**3 + m.x == m.duty)
        m.price = pyo.ExternalFunction(lambda x: factor * x)
        outputs, path = {"cost": m.price(m.x)}, tmp_path / "saved.jsonl"
        return ipresolve.sweep(m, [(m.duty, [10])], outputs, checkpoint=path)[0]["cost"]

    assert swept(3) == swept(3) == pytest.approx(6)
    with pytest.raises(ipresolve.FormatError):
        swept(4)
