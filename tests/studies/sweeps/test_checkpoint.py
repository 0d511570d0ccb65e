import json
import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest

import ipresolve
from ipresolve.studies.sweeps.station import Station
from tests.studies.sweeps.checks import assert_right, grid, tank

KILLED = """
import os, signal, sys, ipresolve
from ipresolve.studies.sweeps.station import Station
from tests.studies.sweeps.checks import grid, tank
solve, calls = Station.__call__, iter(range(3))
kill = lambda: os.kill(os.getpid(), signal.SIGKILL)
Station.__call__ = lambda *given: kill() if next(calls, None) is None else solve(*given)
ipresolve.sweep(m := tank(), grid(m), [m.level], checkpoint=sys.argv[1])
"""


def swept(path, m=None):
    m = m or tank()
    return m, ipresolve.sweep(m, grid(m), [m.level], checkpoint=path)


def test_a_killed_run_resumes_with_nothing_lost_or_solved_twice(tmp_path, monkeypatch):
    path, solve, calls = tmp_path / "kept.jsonl", Station.__call__, []
    subprocess.run([sys.executable, "-c", KILLED, path], cwd=Path(__file__).parents[3])
    path.write_bytes(path.read_bytes() + b'{"point": 5, "inp')
    monkeypatch.setattr(Station, "__call__", lambda *given: calls.append(1) or solve(*given))
    m = tank()
    m.level.value, m.valve = 2, 1.2  # Neither makes it another sweep.
    for _ in range(2):
        assert_right(*swept(path, m))
    assert len(calls) == 5
    assert sorted(json.loads(line)["point"] for line in path.read_text().splitlines()[1:]) == [
        *range(8)
    ]


def test_a_file_of_format_version_1(monkeypatch, tmp_path):
    (path := tmp_path / "kept.jsonl").write_bytes(
        Path(__file__).with_name("version1.jsonl").read_bytes()
    )
    monkeypatch.delattr(Station, "__call__")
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
        (lambda text: text.replace('"version": 1', '"version": 2'), "upgrade"),
        (lambda text: text.replace('"status"', '"sta', 1), "line 2: it is damaged"),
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
