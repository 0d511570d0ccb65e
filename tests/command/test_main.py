import io
import json
import subprocess
import sys

import pytest

import ipresolve
from ipresolve.command.main import main
from ipresolve.runtime import progress
from tests.formats.nl.samples import TEXT, save

INFEASIBLE = TEXT.replace(b"\n2 0.0\n", b"\n2 2.5\n")


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    save(tmp_path)

    def run(*words):
        status, (out, error) = main(list(words)), capsys.readouterr()
        return status, out, "".join(x for x in error.splitlines(True) if "compiling" not in x)

    return run


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_table_the_file_and_the_report(command, tmp_path):
    status, out, error = command("m", "-o", "r.nl", "--report", "r.html")
    assert (status, error) == (0, "") and out.startswith("ipresolve: reduced")
    assert (
        len(ipresolve.read_nl("r").x) == 3
        and "no contradiction" in (tmp_path / "r.html").read_text()
    )
    assert (tmp_path / "r.row").read_text().split() == ["first", "least", "gain", "spare"]


def test_json_has_the_proven_bounds_and_flags_are_options(command):
    found = json.loads(command("m.nl", "--json")[1])
    assert found["bounds"]["z"] == [-0.5, 1.5] and len(found["eliminated"]) == 1
    assert found["stats"]["after"]["variables"] == 3 and found["explanation"] is None
    for flags in (["--method", "none"], ["--keep", "tie"], ["--doubletons=none", "--no-tighten"]):
        assert json.loads(command("m.nl", "--json", *flags)[1])["eliminated"] == []


def test_an_infeasible_model_is_explained_and_not_written(command, tmp_path):
    save(tmp_path, INFEASIBLE)
    status, out, _ = command("m.nl", "-o", "r.nl", "--report", "r.html")
    assert status == 1 and "Constraint least can't hold" in out
    assert not (tmp_path / "r.nl").exists() and "least" in (tmp_path / "r.html").read_text("utf-8")
    assert json.loads(command("m.nl", "--json")[1])["explanation"]["constraints"] == ["least"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("absent.nl", "absent.nl: No such file"),
        ("m.col", "m.col, line 1: this is not a .nl file"),
        ("m -o m.nl", "part of the input"),
        ("m -o m.nl.gz", "part of the input"),
        ("m --report m.row", "part of the input"),
        ("m -o r.nl --report r.col", "two outputs"),
        ("m -o r.nl --report absent/r.html", "r.html: No such file"),
        ("m -o r.nl --report .", "not an ordinary file"),
        ("m --method d3", "method must be"),
        ("m --max-visits many", "max_visits must be a whole number"),
        ("m --keep nothing", "no variable or constraint nothing"),
        ("", "required: MODEL"),
    ],
)
def test_bad_input_gets_one_line_and_changes_no_file(command, tmp_path, words, cause):
    before = contents(tmp_path)
    status, out, error = command(*words.split())
    assert (status, out, error.count("\n")) == (2, "", 1) and cause in error
    assert contents(tmp_path) == before


def test_it_runs_as_a_module():
    start = [sys.executable, "-m", "ipresolve"]
    assert (
        subprocess.check_output([*start, "--version"], text=True).split()[1]
        == ipresolve.__version__
    )
    assert "examples:" in subprocess.check_output([*start, "--help"], text=True)


@pytest.mark.parametrize("is_terminal", [False, True])
def test_progress_shows_on_a_terminal_only(command, monkeypatch, is_terminal):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(sys, "stderr", stream)
    command("m.nl")
    assert ("tightened bounds" in stream.getvalue()) == is_terminal
