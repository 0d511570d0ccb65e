"""One solve of one of the paper's models, at one point of its sweep."""

import ast
import math
import shlex
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError

import ipresolve
from cases.benchmarks.catalogue import case, snapshot
from ipresolve.backends.process import find_executable
from ipresolve.formats.pyomo.reader import read_model
from ipresolve.problem.prepare import prepare
from ipresolve.solving.judge.verdict import Judge

PLAIN = "plain"
CONVERGED, INFEASIBLE, FAILED = "converged", "proven infeasible", "failed"
STEPS = 10
# For each parameter: its name, and its least and greatest value.
AXES = {
    "dist": (("volatility", 1.01, 10.0), ("feed fraction", 0.01, 0.99)),
    "mb": (("solid temperature (K)", 1000.0, 1400.0), ("solid flow (kg/s)", 500.0, 700.0)),
    "pipe": (("temperature (K)", 273.0, 313.0), ("supply pressure (bar)", 40.0, 120.0)),
}
_MAX_ITERATIONS, _MAX_VIOLATION = 3000, 1e-5
_worker = threading.local()


@dataclass(frozen=True)
class Trial:
    model: str
    setting: str  # PLAIN, "default", or keywords of `solve` such as "method=lm,max_fill=5"
    point: tuple[int, int]  # the steps along each axis
    cap: float  # the solver's seconds of processor time
    size: int | None = None
    solver: str = "pounce"

    @property
    def parameters(self) -> list[float]:
        pairs = zip(AXES[self.model], self.point, strict=True)
        return [least + (most - least) * step / STEPS for (_, least, most), step in pairs]


def keywords_of(setting: str) -> dict[str, Any]:
    def parsed(text: str) -> Any:
        try:
            return ast.literal_eval(text)
        except ValueError:
            return text

    pairs = (word.partition("=") for word in setting.split(",") if word != "default")
    return {name: parsed(value or "True") for name, _, value in pairs}


def scaled_violation(model: Any) -> float:
    """Return the largest violation at the model's values, relative to the terms of each row."""
    original = prepare(read_model(model, None)[0])
    return Judge(original).violation(original.variables["start"]).amount


@contextmanager
def capped(solver: str, seconds: float) -> Iterator[str]:
    """Yield a solver under `ulimit`, as pounce grants max_cpu_time afresh to each retry."""
    with tempfile.TemporaryDirectory() as folder:
        script, real = Path(folder, Path(solver).name), shlex.quote(find_executable(solver))
        script.write_text(f'#!/bin/sh\nulimit -t {math.ceil(seconds) + 1}\nexec {real} "$@"\n')
        script.chmod(0o755)
        yield str(script)


def solve_as(
    setting: str, model: Any, executable: str, options: dict[str, Any], **shared: Any
) -> Any:
    """Solve with a setting. A plain solve goes through Pyomo's writer to the same executable."""
    if setting != PLAIN:
        return ipresolve.solve(model, executable, options=options, **shared | keywords_of(setting))
    results = pyo.SolverFactory(executable).solve(
        model, options=options, load_solutions=False, **shared
    )
    if pyo.check_optimal_termination(results):
        model.solutions.load_from(results)
    return results


def fresh_model(name: str, size: int | None = None) -> Any:
    """Return a model at its starting values. Each worker builds it only once."""
    models = vars(_worker).setdefault("models", {})
    if (name, size) not in models:
        model = case(name).build() if size is None else case(name).build(size)
        models[name, size] = model, snapshot(model)
    model, restore = models[name, size]
    restore()
    return model


def run_trial(trial: Trial) -> dict[str, Any]:
    model = fresh_model(trial.model, trial.size)
    case(trial.model).set_parameters(model, *trial.parameters)
    began, outcome = time.perf_counter(), FAILED
    try:
        with capped(trial.solver, trial.cap) as executable:
            limits = {"max_iter": _MAX_ITERATIONS, "max_cpu_time": trial.cap}
            results = solve_as(trial.setting, model, executable, limits)
    except ApplicationError as error:
        return {
            "outcome": outcome,
            "seconds": time.perf_counter() - began,
            "message": str(error)[:200],
        }
    seconds = time.perf_counter() - began
    if pyo.check_optimal_termination(results) and scaled_violation(model) <= _MAX_VIOLATION:
        outcome = CONVERGED
    elif trial.setting != PLAIN and results.presolve.status == "infeasible":
        outcome = INFEASIBLE
    return {"outcome": outcome, "seconds": seconds, "message": str(results.solver.message)[:200]}
