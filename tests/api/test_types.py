"""An editor can complete a user's call, and mypy can check it."""

import re
import subprocess
import sys
import typing
from pathlib import Path

import pytest

import ipresolve
from ipresolve.api import keywords
from ipresolve.formats.pyomo.source import WRITER_KEYWORDS
from ipresolve.presolve.options import RULES
from tests.support import FREE, model

CALLS = """
import ipresolve
model = ipresolve.read_nl("m.nl")
result = ipresolve.run(model, "strong", "lm", max_fill=None, keep=[model.x])
ipresolve.solve(model, "ipopt", options={"tol": 1e-6}, tee=True, method=None, timelimit=9)
ipresolve.tear([[1, 0], [1, 1]], algorithm="heuristic").order[0][1] + 1
ipresolve.run(model, method="d3")  # wrong
ipresolve.run(model, max_fil=3)  # wrong
ipresolve.solve(model, timelimit="long")  # wrong
result.bounds(model.x)[0].upper()  # wrong
"""


def test_mypy_finds_just_the_wrong_calls(tmp_path):
    (tmp_path / "user.py").write_text(CALLS)
    command = [sys.executable, "-m", "mypy", tmp_path / "user.py"]
    said = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    found = set(map(int, re.findall(r"user\.py:(\d+): error:", said.stdout)))
    assert found == {n for n, line in enumerate(CALLS.splitlines(), start=1) if "# wrong" in line}


def test_the_typed_keywords_are_those_that_are_taken():
    assert set(typing.get_type_hints(keywords.RunKeywords)) == set(RULES) - {"tighten", "method"}
    taken = {*RULES, *WRITER_KEYWORDS, *keywords._REQUEST_FIELDS, *keywords._FOR_PYOMO}
    taken |= {
        "solver_options",
        "writer_config",
        "executable",
        "raise_exception_on_nonoptimal_result",
    }
    assert set(typing.get_type_hints(keywords.SolveKeywords)) == taken
    for name, rule in RULES.items():
        kinds = typing.get_type_hints(keywords.SolveKeywords)[name]
        assert all(f"'{word}'" in str(kinds) for word in rule.choices if isinstance(word, str))


@pytest.mark.parametrize(("word", "meant"), [("strong", 'tighten="strong"'), ("LM", 'method="lm"')])
def test_a_value_given_as_an_option_is_recognised(word, meant):
    with pytest.raises(TypeError, match=f"did you mean {meant}"):
        ipresolve.run(model(x=FREE)[0], **{word: True})
