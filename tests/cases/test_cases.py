import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest

import ipresolve
from cases import demo
from cases.__main__ import COMMANDS, parse
from cases.benchmarks import ieee1788
from cases.benchmarks.cost import peak_megabytes
from cases.models import distillation


def test_the_column_has_the_papers_size_and_counts():
    m = distillation.build()
    assert m.x[1, 1].value == pytest.approx(0.935419, abs=1e-4)
    for method, count in {"ld1": 68, "ecd2": 968, "ld2": 1300, "d2": 10900}.items():
        stats = ipresolve.run(m, tighten=False, method=method, safeguards=False).stats
        assert (stats.before.variables, stats.before.rows) == (30368, 30068)
        assert stats.before.variables - stats.after.variables == count


def test_the_column_is_presolved_in_three_kilobytes_a_variable():
    m = distillation.build(30)
    variables = ipresolve.run(m).stats.before.variables
    assert peak_megabytes(lambda: ipresolve.run(m)) < 3e-3 * variables


def test_the_demo_finds_the_optimum_of_a_plain_solve(capsys):
    m = distillation.build(20)
    pyo.assert_optimal_termination(pyo.SolverFactory("pounce").solve(m))
    demo.main(20)
    *_, objective, violation = capsys.readouterr().out.splitlines()
    assert objective.split() == ["objective", f"{pyo.value(m.tracking):.4f}"]
    assert float(violation.split()[2]) < 1e-8


def test_the_vector_runner_tells_right_from_wrong():
    counts, failures = ieee1788.check("""
        /* add [0,0] [0,0] = [9,9]; */
        sqrRevBin [4.0,0X1.2P+3] [-infinity,0.0] = [-3.0,-2.0];
        pown [2.0,3.0] -1 = [0.1,0.5];
        exp [empty] = [empty];
    """)
    assert counts == {"sqrRevBin": 1, "pown": 1}
    assert [failure.split()[0] for failure in failures] == ["pown"]


def test_the_help_has_a_line_for_each_name(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    with pytest.raises(SystemExit, match="0"):
        parse([])
    lines = [line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines()]
    assert lines[-len(COMMANDS) :] == [[name, summary] for name, (_, summary) in COMMANDS.items()]


@pytest.mark.parametrize("name", COMMANDS)
def test_each_name_has_its_own_help(name, capsys):
    with pytest.raises(SystemExit, match="0"):
        parse([name, "--help"])
    assert capsys.readouterr().out.startswith(f"usage: python -m cases {name}")


def test_the_command_exits_with_the_status_of_its_action(tmp_path):
    command = [sys.executable, "-m", "cases", "ieee1788", tmp_path]
    ended = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert ended.returncode == 1 and "0 vectors" in ended.stdout
