"""What presolve costs, beside Pyomo's own work on the same models in the same run."""

import argparse
import gc
import os
import re
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from statistics import mean
from typing import Any

import pyomo.environ as pyo
import pyomo_pounce  # noqa: F401  (registers the solver)
from pyomo.contrib.appsi.fbbt import IntervalTightener

import ipresolve
from cases.benchmarks.catalogue import (
    add_actions,
    add_model_arguments,
    add_names_argument,
    add_solver_argument,
    chosen_models,
    print_header,
    print_row,
)
from cases.benchmarks.trials import PLAIN, fresh_model, solve_as
from cases.models.shapes import SHAPES, nonlinear_chain, ring
from ipresolve.backends.linear_solvers import mumps_tuning
from ipresolve.backends.process import find_executable

_ITERATION_COUNT_PATTERN = r"Number of Iterations\.*: *(\d+)"
_SCRIPT = """
import pyomo.environ as pyo
m = pyo.ConcreteModel()
m.x, m.y = pyo.Var(bounds=(0, 9), initialize=1), pyo.Var(initialize=1)
m.c = pyo.Constraint(expr=m.y == pyo.sqrt(m.x + 1))
m.o = pyo.Objective(expr=(m.x - 3) ** 2 + m.y)
"""


def seconds(work: Callable[[], Any], repeats: int = 3) -> float:
    """Return the best of several timings."""
    timings = []
    for _ in range(repeats):
        gc.collect()
        start = time.perf_counter()
        work()
        timings.append(time.perf_counter() - start)
    return min(timings)


def in_turn(works: Iterable[Callable[[], Any]], repeats: int = 5) -> list[float]:
    """Return the best timing of each. They take turns, as a shared machine's speed drifts."""
    listed = list(works)
    rounds = [[seconds(work, 1) for work in listed] for _ in range(repeats)]
    return list(map(min, zip(*rounds, strict=True)))


def peak_megabytes(work: Callable[[], Any]) -> float:
    """Return the peak memory. Our kernels allocate nothing, so tracemalloc sees all of it."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def tightener_seconds(model: Any) -> float | None:
    copy = model.clone()  # It writes its bounds into the model.
    try:
        return seconds(lambda: IntervalTightener().perform_fbbt(copy), repeats=1)
    except Exception as error:
        print(f"IntervalTightener failed: {str(error)[:60]}", file=sys.stderr)
        return None


def compare(name: str, model: Any, scratch: Path) -> None:
    plain, reduced = str(scratch / "plain.nl"), str(scratch / "reduced.nl")
    command = [sys.executable, "-m", "ipresolve", plain, "-o", reduced]
    works = (
        lambda: model.write(plain),
        lambda: ipresolve.run(model),
        lambda: ipresolve.run(model).model,
        lambda: ipresolve.run(model).write_nl(reduced),
        lambda: subprocess.run(command, check=True, capture_output=True),
    )
    write, run, *others = in_turn(works)
    ratios = [timing / write for timing in (run, *others)]
    tightener = tightener_seconds(model)
    memory, clone = peak_megabytes(lambda: ipresolve.run(model)), peak_megabytes(model.clone)
    against = "fails" if tightener is None else run / tightener
    print_row(name, f"{write:.2f} s", *ratios, against, f"{memory:.0f} MB / {clone:.0f} MB")


def models(arguments: argparse.Namespace) -> None:
    """Measure the time and the memory of presolve."""
    ratios = ("run", "and model", "and write_nl", "the command")
    print_header("model", "write", *ratios, "run / tightener", "run / clone")
    with tempfile.TemporaryDirectory() as scratch:
        for name, model in chosen_models(arguments):
            compare(name, model, Path(scratch))


def policies(arguments: argparse.Namespace) -> None:
    """Time a solve with each choice of derived_bounds."""
    choices = ("needed", "loose", "exact")
    print_header("model", "no presolve", *choices)
    for name in arguments.names:
        settings = (f"derived_bounds={choice},fallback=False" for choice in choices)
        print_row(
            name, *(_solve_summary(name, setting, arguments) for setting in (PLAIN, *settings))
        )


def _solve_summary(name: str, setting: str, arguments: argparse.Namespace) -> str:
    timing, iterations = _timed_solve(name, setting, arguments)
    return f"{timing:.1f} s, {iterations} iterations" if iterations else f"fails in {timing:.0f} s"


def _timed_solve(
    name: str, setting: str, arguments: argparse.Namespace, **options: Any
) -> tuple[float, int | None]:
    """Return the seconds of a solve, and its iterations unless it fails."""
    model, executable = fresh_model(name), find_executable(arguments.solver)
    with tempfile.TemporaryDirectory() as scratch:
        log, began = Path(scratch, "log"), time.perf_counter()
        options["max_cpu_time"] = arguments.cap
        results = solve_as(setting, model, executable, options, logfile=str(log))
        timing, counts = (
            time.perf_counter() - began,
            re.findall(_ITERATION_COUNT_PATTERN, log.read_text()),
        )
    return timing, sum(map(int, counts)) if pyo.check_optimal_termination(results) else None


def explaining(arguments: argparse.Namespace) -> None:
    """Time presolve with one impossible row added."""
    print_header("model", "conflict", "run", "with the explanation", "and its text")
    for name, model in chosen_models(arguments):
        plain = _run_seconds(model)
        _add_impossible_row(model)
        size = len(ipresolve.run(model).explanation.constraints)  # type: ignore[union-attr]
        printed = seconds(lambda m=model: str(ipresolve.run(m).explanation))  # type: ignore[misc]
        print_row(name, size, f"{plain:.2f} s", _run_seconds(model) / plain, printed / plain)


def _add_impossible_row(model: Any) -> None:
    """Ask the middle one of the variables whose upper bound presolve lowers to lie beyond it."""
    result = ipresolve.run(model)
    ranges = ((v, result.bounds(v)[1]) for v in model.component_data_objects(pyo.Var))
    lowered = [(v, top) for v, top in ranges if not v.fixed and top < (v.ub or 1e8)]
    model.impossible = pyo.Constraint(pyo.Any)
    for variable, most in lowered[len(lowered) // 2 :]:
        model.impossible[0] = variable >= most + 0.1 * max(1, abs(most))
        if ipresolve.run(model).status == "infeasible":  # Some bounds give way to the tolerance.
            return


def solves(arguments: argparse.Namespace) -> None:
    """Time a whole solve with the defaults, beside a plain one by the same executable."""
    ipresolve.solve(ring(9))
    print_header("model", "plain", "plain, with our options", "ipresolve.solve", "ratio")
    tuning = mumps_tuning(find_executable(arguments.solver), 10**6)
    for name in arguments.names:
        runs: list[tuple[str, dict[str, Any]]] = [(PLAIN, {}), (PLAIN, tuning), ("default", {})]
        found = [_timed_solve(name, setting, arguments, **options) for setting, options in runs]
        cells = (f"{t:.1f} s ({count or 'fails'})" for t, count in found)
        print_row(name, *cells, found[-1][0] / found[0][0] if found[0][1] else "-")


def overhead(arguments: argparse.Namespace) -> None:
    """Time a call on 50 variables, beside the solver's process on the same reduced problem."""
    model, calls = ring(50), 50
    with tempfile.TemporaryDirectory() as scratch:
        result = ipresolve.run(model)
        result.write_nl(path := f"{scratch}/m.nl")
        command = [find_executable(arguments.solver), path, "-AMPL"]
        bare = seconds(lambda: subprocess.run(command, capture_output=True, check=True), calls)
    start = model.x.extract_values()
    print(f"Presolve leaves {len(result.model.x)} variables to the solver.\n")

    def call(solver: Any, **keywords: bool) -> Callable[[], Any]:
        return lambda: (model.x.set_values(start), solver.solve(model, **keywords))

    plain = pyo.SolverFactory(arguments.solver)
    ours = pyo.SolverFactory("ipresolve", solver=arguments.solver)
    print_header("Pyomo's own plugin", "ipresolve", "with `newton=False`", "the process alone")
    timings = *in_turn([call(plain), call(ours), call(ours, newton=False)], calls), bare
    print_row(*(f"{1e3 * timing:.1f} ms" for timing in timings))


def scaling(arguments: argparse.Namespace) -> None:
    """Time presolve on a model, and on one that is ten times as large."""
    ipresolve.run(ring(9))
    sizes = (arguments.size // 10, arguments.size)
    print_header("shape", f"{sizes[0]:,} variables", f"{sizes[1]:,}", "ratio")
    for shape in SHAPES:
        small, large = (_mean_seconds(shape(size), sizes[1] // size) for size in sizes)
        print_row(shape.__name__, f"{small:.2f} s", f"{large:.2f} s", large / small)
    memory = peak_megabytes(partial(ipresolve.run, nonlinear_chain(sizes[1])))
    print(f"\nThe large nonlinear_chain takes {memory:,.0f} MB at its peak.")


def _mean_seconds(model: Any, runs: int) -> float:
    """Repeat short runs to last as long as a long one, so a noisy machine favours neither."""
    return mean(seconds(partial(ipresolve.run, model), repeats=1) for _ in range(runs))


def _run_seconds(model: Any) -> float:
    return seconds(lambda: ipresolve.run(model))


def startup(arguments: argparse.Namespace) -> None:
    """Time whole processes, with an empty cache and with a full one."""
    plain = f"pyo.SolverFactory('ipopt', executable={find_executable(None)!r}).solve(m)"
    programs = {
        "a plain solve of two variables": ["-c", _SCRIPT + plain],
        "that solve through ipresolve": ["-c", _SCRIPT + "import ipresolve; ipresolve.solve(m)"],
        "the demo": ["-m", "cases", "demo"],
        "`ipresolve --compile`": ["-m", "ipresolve", "--compile"],
    }
    print_header("process", "first time", "once all is compiled")
    with tempfile.TemporaryDirectory() as scratch:
        caches = [Path(scratch, str(place)) for place in range(len(programs))]
        first = list(map(_process_seconds, programs.values(), caches))
        for (name, words), cold in zip(programs.items(), first, strict=True):
            print_row(name, f"{cold:.1f} s", f"{_process_seconds(words, caches[-1]):.1f} s")


def _process_seconds(words: list[str], cache: Path) -> float:
    command, environment = [sys.executable, *words], {**os.environ, "NUMBA_CACHE_DIR": str(cache)}
    return seconds(
        lambda: subprocess.run(command, env=environment, check=True, capture_output=True), repeats=1
    )


def configure(parser: argparse.ArgumentParser) -> None:
    commands = add_actions(parser, models, explaining, scaling, solves, policies, overhead, startup)
    add_model_arguments(commands["models"])
    add_model_arguments(commands["explaining"])
    commands["scaling"].add_argument("--size", type=int, default=1_000_000)
    for command in (commands["solves"], commands["policies"]):
        add_names_argument(command)
        command.add_argument("--cap", type=float, default=150, help="processor seconds for a run")
        add_solver_argument(command)
    add_solver_argument(commands["overhead"])
