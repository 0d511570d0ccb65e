from pathlib import Path

import pytest

import ipresolve
from cases.models.mistakes import MISTAKES


@pytest.mark.parametrize(
    ("mistake", "wrong", "meant"),
    [
        ("celsius", "fs.coolant_temperature is fixed at 40 K", 313.15),
        ("fractions", "fs.splitter.split_fraction[0.0,purge] is fixed at 0.5", 0.05),
        ("megawatts", "pl['14'] is fixed at 14.9", 0.149),
    ],
)
def test_the_first_screen_names_the_mistake(mistake, wrong, meant):
    report = str(ipresolve.run(MISTAKES[mistake]()).explanation)
    assert wrong in "\n".join(report.splitlines()[:24])
    assert ipresolve.run(MISTAKES[mistake](meant)).explanation is None


def test_the_readme_shows_a_real_report():
    readme = (Path(__file__).parents[2] / "README.md").read_text("utf-8")
    assert str(ipresolve.run(MISTAKES["megawatts"]()).explanation) in readme


def test_only_strong_tightening_sees_round_the_recycle():
    assert ipresolve.run(MISTAKES["ammonia"]()).status == "reduced"
    explanation = ipresolve.run(MISTAKES["ammonia"](), "strong").explanation
    assert "product[NH3] is fixed at 520 kmol/h: must fall to about 502" in str(explanation)
    assert explanation.minimal and len(explanation.to_dict()["steps"]) < 10
    assert ipresolve.run(MISTAKES["ammonia"](480), "strong").status == "reduced"
