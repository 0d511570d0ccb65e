import re
import shlex
from dataclasses import fields
from pathlib import Path

import pytest

import ipresolve
from cases.__main__ import parse
from cases.models import shapes
from ipresolve.command.main import main

ROOT = Path(__file__).parent.parent
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]


def pages_with(pattern):
    found = ((page, re.findall(pattern, page.read_text("utf-8"), re.M | re.S)) for page in PAGES)
    return [pytest.param(parts, id=page.stem) for page, parts in found if parts]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shapes.ring(9).write("model.nl")


@pytest.mark.parametrize("examples", pages_with(r"^```python\n(.*?)^```"))
def test_the_examples_of_a_page_print_what_they_say(examples, folder, request):
    text, printed = "\n".join(examples), []
    if 'SolverFactory("ipopt")' in text or "instead_of_ipopt" in text:
        request.getfixturevalue("ipopt")
    exec(text, {"print": lambda *parts: printed.append(" ".join(map(str, parts)))})
    assert printed == re.findall(r"print\(.*  # (.*)", text)


@pytest.mark.parametrize("commands", pages_with(r"^ipresolve ((?:model|--)[^#\n]*)"))
def test_the_commands_of_a_page_work(commands, folder):
    assert [main(shlex.split(command)) for command in commands] == [0] * len(commands)


@pytest.mark.parametrize("commands", pages_with(r"`python -m cases\s([^`]+)`"))
def test_the_benchmarks_of_a_page_take_their_arguments(commands):
    for command in commands:
        assert callable(parse(shlex.split(command)).action)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.is_file()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


def test_every_public_name_and_option_is_in_the_reference():
    page = (ROOT / "docs" / "reference" / "api.md").read_text("utf-8")
    assert set(re.findall(r"^::: ipresolve\.(\w+)$", page, re.M)) == set(ipresolve.__all__)
    documented = dict(re.findall(r"`(\w+)` \| `([^`]+)`", page))
    for field in fields(ipresolve.Options):
        assert eval(documented[field.name]) == field.default
        assert f"{field.name}: " in ipresolve.Options.__doc__
