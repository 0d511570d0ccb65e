"""The ASL refuses a carriage return after a string argument, so no system may add one."""

import builtins
import inspect
import io
from pathlib import Path

import pyomo.environ as pyo
import pytest

import ipresolve
from ipresolve.command.main import main
from ipresolve.formats.pyomo.reader import read_model
from tests.support import model, require


def as_on_windows(opener):
    def opened(*args, **keywords):
        call = inspect.signature(opener).bind(*args, **keywords)
        mode = call.arguments.get("mode", "r")
        if "b" not in mode and set(mode) & set("wax") and call.arguments.get("newline") is None:
            call.arguments["newline"] = "\r\n"
        return opener(*call.args, **call.kwargs)

    return opened


@pytest.fixture(autouse=True)
def _windows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for owner in builtins, io, Path:
        monkeypatch.setattr(owner, "open", as_on_windows(owner.open))


def curve():
    m, x, y = model(x=(1, 2), y=(1, 2))
    m.obj = pyo.Objective(expr=x + y)
    return require(m, row=x * y >= 2)


def line_ends(stub, *suffixes):
    lines = [line for end in suffixes for line in Path(stub + end).read_bytes().splitlines(True)]
    return {line[len(line.rstrip(b"\r\n")) :] for line in lines}


def test_a_careless_write_would_be_noticed():
    Path("m.nl").write_text("g\n")
    assert line_ends("m", ".nl") == {b"\r\n"}


def test_the_reduced_model():
    ipresolve.run(curve()).write_nl("m.nl")
    assert line_ends("m", ".nl", ".row", ".col") == {b"\n"}


def test_the_model_as_it_is():
    read_model(curve(), None)[1].write_as_is(Path("m.nl"), {"symbolic_solver_labels": True})
    assert line_ends("m", ".nl", ".row", ".col") == {b"\n"}


def test_what_the_command_writes():
    ipresolve.run(curve()).write_nl("m.nl")
    assert main(["m", "-o", "r.nl"]) == main(["m", "-AMPL"]) == 0
    assert line_ends("r", ".nl", ".row", ".col") == line_ends("m", ".sol") == {b"\n"}
