"""Settings of `solve` against a plain solve, on the grids of the paper. A run can be resumed."""

import argparse
import json
import logging
import os
import sys
from collections import Counter
from concurrent.futures import Executor, ProcessPoolExecutor, as_completed
from dataclasses import asdict, replace
from itertools import product
from pathlib import Path
from statistics import median
from typing import Any

from cases.benchmarks.catalogue import (
    add_names_argument,
    add_solver_argument,
    print_header,
    print_row,
)
from cases.benchmarks.trials import (
    AXES,
    CONVERGED,
    FAILED,
    INFEASIBLE,
    PLAIN,
    STEPS,
    Trial,
    run_trial,
)

Results = dict[Trial, dict[str, Any]]
# Each of these repeats the one before it wherever that succeeds.
_NESTED_SETTINGS = ("fallback=False", "default", "fallback")
_CPU_SECONDS = {"dist": 15.0, "mb": 5.0, "pipe": 15.0}
_MARKERS = {CONVERGED: ("#0072b2", "s"), INFEASIBLE: ("#999999", "o"), FAILED: ("#d55e00", "X")}


def load(log: Path) -> Results:
    """Read the results in a log, but for a line that an interruption cut short."""
    results = {}
    for line in log.read_text(encoding="utf-8").splitlines() if log.exists() else ():
        try:
            trial, result = json.loads(line)
        except ValueError:
            continue
        results[Trial(**trial | {"point": tuple(trial["point"])})] = result
    return results


def sweep(trials: list[Trial], log: Path, executor: Executor) -> Results:
    """Run the trials that the log lacks, and return all results."""
    results = load(log)
    for level in range(len(_NESTED_SETTINGS)):
        due = [trial for trial in trials if trial not in results and _level(trial) == level]
        for trial, below in product(due, _NESTED_SETTINGS[:level]):
            earlier = results.get(replace(trial, setting=below))
            if earlier and earlier["outcome"] != FAILED:
                results[trial] = earlier
        futures = {
            executor.submit(run_trial, trial): trial for trial in due if trial not in results
        }
        for count, future in enumerate(as_completed(futures), start=1):
            trial, result = futures[future], future.result()
            results[trial] = result
            with log.open("a", encoding="utf-8") as file:
                file.write(f"\n{json.dumps([asdict(trial), result])}\n")
            where = f"{trial.model} {trial.setting} {trial.point}"
            print(f"{count} of {len(futures)}: {where} {result['outcome']}", file=sys.stderr)
    return results


def _level(trial: Trial) -> int:
    return _NESTED_SETTINGS.index(trial.setting) if trial.setting in _NESTED_SETTINGS else 0


def contradictions(results: Results) -> list[Trial]:
    """Return the trials that were proven infeasible, at points that another solved."""
    solved = {
        (t.model, t.point, t.size)
        for t, result in results.items()
        if result["outcome"] == CONVERGED
    }
    return [
        t
        for t, result in results.items()
        if result["outcome"] == INFEASIBLE and (t.model, t.point, t.size) in solved
    ]


def _groups(trials: list[Trial]) -> dict[tuple[str, str], list[Trial]]:
    groups: dict[tuple[str, str], list[Trial]] = {}
    for trial in trials:
        groups.setdefault((trial.model, trial.setting), []).append(trial)
    return groups


def print_summary(trials: list[Trial], results: Results) -> None:
    print_header("model", "setting", *_MARKERS, "median seconds to converge")
    for key, group in _groups(trials).items():
        counts = Counter(results[trial]["outcome"] for trial in group)
        timings = [results[t]["seconds"] for t in group if results[t]["outcome"] == CONVERGED]
        print_row(*key, *(counts[mark] for mark in _MARKERS), median(timings) if timings else "-")


def draw_maps(trials: list[Trial], results: Results, path: Path) -> None:
    from matplotlib.figure import Figure

    groups = _groups(trials)
    models, settings = (list(dict.fromkeys(part)) for part in zip(*groups, strict=True))
    figure = Figure(
        figsize=(2.7 * max(2, len(settings)), 2.6 * len(models) + 0.4), layout="constrained"
    )
    panels = figure.subplots(len(models), len(settings), squeeze=False, sharey="row")
    for (model, setting), group in groups.items():
        axes = panels[models.index(model), settings.index(setting)]
        for outcome, (colour, marker) in _MARKERS.items():
            points = [t.parameters for t in group if results[t]["outcome"] == outcome]
            axes.scatter(
                [x for x, _ in points],
                [y for _, y in points],
                55,
                colour,
                marker=marker,
                label=outcome,
                linewidths=0,
            )
        axes.set(title=f"{model.upper()}, {setting}", xlabel=AXES[model][0][0])
        axes.set_ylabel(AXES[model][1][0] if setting == settings[0] else "")
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    figure.savefig(path, dpi=90)


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, help="for results.jsonl and maps.png")
    add_names_argument(parser, AXES)
    add("--settings", nargs="+", default=[PLAIN, *_NESTED_SETTINGS])
    add("--steps", nargs="+", type=int, default=range(STEPS + 1), help="a coarser grid: 0 5 10")
    add("--cap", type=float, help=f"processor seconds for one try, instead of {_CPU_SECONDS}")
    add_solver_argument(parser)
    add("--workers", type=int, default=2)
    parser.set_defaults(action=measure)


def measure(arguments: argparse.Namespace) -> int:
    # Each worker's solver keeps to one core.
    os.environ.update(RAYON_NUM_THREADS="1", OMP_NUM_THREADS="1")
    points = list(product(arguments.steps, arguments.steps))
    trials = [
        Trial(name, setting, point, arguments.cap or _CPU_SECONDS[name], solver=arguments.solver)
        for name, setting, point in product(arguments.names, arguments.settings, points)
    ]
    arguments.folder.mkdir(parents=True, exist_ok=True)
    # Failures are expected, and the results hold their messages.
    executor = ProcessPoolExecutor(arguments.workers, None, logging.disable, (logging.ERROR,))
    try:
        results = sweep(trials, arguments.folder / "results.jsonl", executor)
    finally:
        executor.shutdown(cancel_futures=True)
    print_summary(trials, results)
    draw_maps(trials, results, arguments.folder / "maps.png")
    for trial in (wrong := contradictions(results)):
        print(f"WRONG: {trial} was called infeasible, but has been solved")
    return int(bool(wrong))
