import os
import shutil
import subprocess
from html import escape

import pyomo.environ as pyo
import pytest

import ipresolve
from cases.models import shapes
from tests.support import FREE, model, require


def words(report):
    return " ".join(str(report).split())


@pytest.fixture
def heater():
    m = pyo.ConcreteModel()
    m.inlet, m.outlet = pyo.Var(units=pyo.units.K), pyo.Var(bounds=(350, 400), units=pyo.units.K)
    m.duty, m.gain = pyo.Var(bounds=(0, 100)), pyo.Param(initialize=0.5, mutable=True)
    m.inlet.fix(25)
    return require(m, balance=m.outlet == m.inlet + m.gain * m.duty, cap=m.duty <= 80)


def test_the_report_names_the_specifications_and_their_moves(heater):
    heater.duty.setub(None)
    explanation = ipresolve.run(heater).explanation
    heater.inlet.fix(300)  # A report describes the model as it was.
    heater.gain = 7
    text = words(explanation)
    assert text.startswith(
        "Constraint balance can't hold: it needs outlet == inlet + 0.5*duty, but outlet is at "
        "least 350 K and inlet + 0.5*duty is at most 65."
    )
    assert "parameter gain is 0.5" in text and "necessary, and may not be enough" in text
    assert "1. cap gives duty <= 80." in text
    moves = {s["name"]: s["must_reach"] for s in explanation.to_dict()["specifications"]}
    assert moves == {"inlet": [310], "cap": [650], "outlet": [65], "gain": None}


@pytest.mark.parametrize(
    ("rows", "phrase"),
    [
        (lambda x, y: [y == pyo.log(x), x <= -2], "the argument of log is at most -2"),
        (lambda x, y: [y == pyo.asin(x), x == 4], "the argument of asin is 4"),
        (lambda x, y: [x == y + 1, x == y + 3], "the left side is 2 below the right"),
        (lambda x, y: [x * y >= 3, 2 * x * y <= 5], "x*y"),
        (lambda x, y: [x >= 1.00001, x <= 1], "at least 1.00001"),
        (lambda x, y: [pyo.sqrt(x) <= y, x + y**2 <= -1], "as the argument of sqrt must be"),
        (lambda x, y: [pyo.floor(x) == 0.5], "floor(x)"),
    ],
)
def test_each_kind_of_failure_is_said_plainly(rows, phrase):
    m, x, y = model(x=FREE, y=FREE)
    m.c = pyo.ConstraintList(rule=lambda m: iter(rows(x, y)))
    assert phrase in words(ipresolve.run(m).explanation)


def test_long_runs_fold_and_long_rows_are_shortened():
    m = shapes.inequality_chain(300)
    m.y = pyo.Var(range(500), bounds=(0, 0.1))
    m.cap = pyo.Constraint(expr=m.x[299] <= sum(m.y.values()))
    explanation = ipresolve.run(m, max_shrink_trials=0).explanation
    lines = str(explanation).splitlines()
    assert len(lines) < 45 and max(map(len, lines)) <= 80
    assert "299 steps, from link[1] to link[299], give x[299] >= 299" in words(explanation)
    assert len(explanation.to_dict()["steps"]) == 300


@pytest.mark.parametrize(
    "report_on", [lambda m: ipresolve.run(m).explanation, ipresolve.troubleshoot]
)
def test_the_page_shows_names_as_text(report_on, tmp_path):
    browser = shutil.which("chromium") or shutil.which("google-chrome")
    if browser is None:
        pytest.skip("needs Chromium")
    m = pyo.ConcreteModel()
    m.x = pyo.Var(["<b>&", "</svg><script>document.title='ran'</script>"], bounds=(0, 1))
    explanation = report_on(require(m, c=sum(m.x.values()) >= 3))
    explanation.to_html(tmp_path / "report.html")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")
    flags += [f"--user-data-dir={tmp_path}", "--dump-dom", (tmp_path / "report.html").as_uri()]
    page = subprocess.run([browser, *flags], capture_output=True, text=True, timeout=120).stdout
    assert "<b>" not in page and "<script" not in page and "http" not in page
    assert page.count("<svg") == 1 and page.count("<path") == 2 and "<details>" in page
    assert escape(m.x["<b>&"].name, quote=False) in page
    assert explanation._repr_html_() in explanation.to_html()


def test_the_diagnosis_finds_each_kind_of_thing():
    m, a, b, p, q, u, v, w = model(
        a=(0, 5), b=(0, 5), p=(0, 9), q=(1, 2), u=FREE, v=FREE, w=(-1, 4)
    )
    p.set_value(8)
    require(m, forcing=a + b >= 10, loose=p * q <= 99, cap=p + q <= 4, twice=2 * p + 2 * q <= 9)
    require(m, one=u**3 == 8, two=u**2 + u == 6, free=v == pyo.log(w))
    diagnosis = ipresolve.run(m).diagnose()
    found = diagnosis.to_dict()
    assert {(f["variable"], f["constraint"]) for f in found["forced_to_bound"]} == {
        ("a", "forcing"),
        ("b", "forcing"),
    }
    assert "loose" in [f["constraint"] for f in found["redundant"]]
    assert "forcing" not in [f["constraint"] for f in found["redundant"]]
    assert [(f["constraint"], f["duplicate_of"]) for f in found["duplicates"]] == [("cap", "twice")]
    assert [(f["constraint"], f["range"]) for f in found["domain_risks"]] == [("free", [-1, 4])]
    assert [f["variable"] for f in found["starts_outside_bounds"]] == ["p"]
    assert found["overdetermined"] == {"constraints": ["one", "two"], "variables": ["u"]}
    assert found["underdetermined"] == {"constraints": ["free"], "variables": ["v", "w"]}
    assert "does not show that a solution exists" in words(diagnosis)
    assert "Over-determined" in diagnosis.to_html() and "feasible" not in words(diagnosis)


def test_a_row_is_not_called_redundant_for_its_own_bounds():
    m, x = model(x=FREE)
    result = ipresolve.run(require(m, c=x**2 <= 4), derived_bounds="exact")
    assert result.diagnose().to_dict()["redundant"] == []


def test_an_infeasible_model_has_no_diagnosis(heater):
    with pytest.raises(ipresolve.InfeasibleError, match="balance"):
        ipresolve.run(heater).diagnose()
