from concurrent.futures import ThreadPoolExecutor

from cases.benchmarks import settings, trials
from cases.benchmarks.trials import CONVERGED, FAILED, INFEASIBLE, PLAIN, Trial, keywords_of
from tests.solving.fakes import fake_solver

TRIALS = [Trial("dist", setting, (1, 5), 30.0, 4) for setting in (PLAIN, "default", "fallback")]


def test_a_sweep_resumes_and_draws(tmp_path, capsys):
    log = tmp_path / "results.jsonl"
    with ThreadPoolExecutor(1) as executor:
        first = settings.sweep(TRIALS[:1], log, executor)
        log.write_text(log.read_text() + '[{"model": "di')
        results = settings.sweep(TRIALS, log, executor)
    assert results[TRIALS[0]] == first[TRIALS[0]] and len(settings.load(log)) == 2
    assert [results[trial]["outcome"] for trial in TRIALS] == [CONVERGED] * 3
    settings.print_summary(TRIALS, results)
    assert "| dist | default | 1 | 0 | 0 |" in capsys.readouterr().out
    settings.draw_maps(TRIALS, results, tmp_path / "maps.png")
    assert (tmp_path / "maps.png").read_bytes().startswith(b"\x89PNG")


def test_a_solver_that_ignores_the_cap_is_ended(tmp_path, monkeypatch):
    endless = fake_solver(tmp_path, "while True: pass")
    monkeypatch.setattr(trials, "find_executable", lambda name: str(endless))
    assert trials.run_trial(Trial("dist", "default", (1, 5), 0.1, 4))["outcome"] == FAILED


def test_a_false_proof_is_noticed():
    results = {TRIALS[0]: {"outcome": CONVERGED}, TRIALS[1]: {"outcome": INFEASIBLE}}
    assert settings.contradictions(results) == [TRIALS[1]]


def test_a_setting_is_keywords():
    assert keywords_of("method=lm,max_fill=5,fallback") == {
        "method": "lm",
        "max_fill": 5,
        "fallback": True,
    }
