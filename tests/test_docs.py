import re
from dataclasses import fields
from pathlib import Path

import ipresolve

ROOT = Path(__file__).parent.parent


def test_the_readmes_example_prints_what_it_says(capsys):
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)[1]
    exec(example, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"print\(.*  # (.*)", example)


def test_every_option_is_documented_with_its_default():
    page = (ROOT / "docs" / "interface.md").read_text("utf-8")
    documented = dict(re.findall(r"^\| `(\w+)` \| `([^`]+)` \|", page, re.M))
    for field in fields(ipresolve.Options):
        assert eval(documented[field.name]) == field.default
