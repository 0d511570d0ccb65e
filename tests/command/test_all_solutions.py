import json

import pytest

from ipresolve.command.main import main
from tests.support import model, require


def _file(tmp_path, total=1, is_square=True):
    m, x, y = model(x=(-5, 5), y=(-5, 5))
    require(m, circle=x**2 + y**2 == 25, **({"line": x + y == total} if is_square else {}))
    m.write(path := str(tmp_path / "m.nl"), io_options={"symbolic_solver_labels": True})
    return path


def test_the_solutions_are_printed(tmp_path, capsys):
    assert main([_file(tmp_path), "--all-solutions", "--seed", "3", "--time-limit", "600"]) == 0
    assert "has 2 solutions, and no other" in capsys.readouterr().out


def test_json_has_every_value(tmp_path, capsys):
    assert main([_file(tmp_path), "--all-solutions", "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary["complete"] is True and summary["explanation"] is None
    assert summary["solutions"] == [
        {"verified": True, "values": pytest.approx({"x": -3, "y": 4})},
        {"verified": True, "values": pytest.approx({"x": 4, "y": -3})},
    ]


@pytest.mark.parametrize("total", [7.2, 11])
def test_a_proof_that_there_is_none_is_status_1(tmp_path, capsys, total):
    assert main([_file(tmp_path, total), "--all-solutions", "--json"]) == 1
    assert json.loads(capsys.readouterr().out)["solutions"] == []


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--all-solutions"], "m.nl: the model is not square"),
        (["--all-solutions", "-o", "out.nl"], "takes none of --output"),
        (["--all-solutions", "--max-solutions", "0"], "at least 1"),
        (["--seed", "1"], "only for --all-solutions"),
    ],
)
def test_bad_input_is_status_2(tmp_path, capsys, words, cause):
    assert main([_file(tmp_path, is_square=False), *words]) == 2
    assert cause in capsys.readouterr().err
