"""Partitions of the gas network, Schwarz's method on the power grid, and on chains in time."""

import argparse
import heapq
import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo

import ipresolve
from cases.benchmarks.catalogue import (
    add_actions,
    add_names_argument,
    add_solver_argument,
    print_header,
    print_row,
)
from cases.models import control, gas_network
from ipresolve.runtime.figures import new_figure

# The models, and into how many parts they go.
_CASES: dict[str, tuple[Callable[[], Any], int]] = {
    "tracking": (lambda: control.tracking(20_000), 2),
    "furnace": (lambda: control.furnace(200, 12), 2),
    "long furnace": (lambda: control.furnace(3200, 5), 64),
}


def partitions(arguments: argparse.Namespace) -> None:
    """Divide the gas network into eight, in four ways."""
    model = gas_network.build()
    ways: dict[str, Callable[[], ipresolve.Partition]] = {
        "by time": lambda: ipresolve.graph(model, model.time).partition(
            {t: t // 3 for t in model.time}
        ),
        "by network": lambda: ipresolve.graph(model, [model.junction, model.link]).partition(8),
        "by hypergraph": lambda: ipresolve.graph(model).partition(8, 0.01),
        "the same, by METIS": lambda: ipresolve.graph(model).partition(
            8, 0.01, partitioner="metis"
        ),
    }
    print_header("partition", "links", "largest part", "imbalance", "time")
    for name, way in ways.items():
        began, found = time.perf_counter(), way()
        seconds = time.perf_counter() - began
        print_row(
            name, len(found.links), max(found.sizes), f"{found.imbalance:.1%}", f"{seconds:.0f} s"
        )


def grid(arguments: argparse.Namespace) -> None:
    """Run Schwarz's method on a DC power flow in four parts."""
    from cases.models import dc_power_flow  # It needs the extra `cases`.

    print_header("overlap", "largest subproblem", "ending", "iterations", "time", "cost")
    figure = new_figure((9, 3.6), arguments.plot or os.devnull)
    panels = dict(zip(("primal", "dual"), figure.subplots(1, 2), strict=True))
    for overlap in [None, *arguments.overlaps]:
        model = dc_power_flow.build(arguments.case)
        keywords: dict[str, Any] = {}
        if overlap:
            keywords = {"decompose": "schwarz", "overlap": overlap, "partition": 4}
            keywords["timelimit"] = arguments.timelimit
        results = ipresolve.solve(model, arguments.solver, fallback=False, **keywords)
        found, presolved = results.decomposition, results.presolve
        assert presolved is not None and presolved.stats.after is not None
        share = max(found.sizes, default=0) / presolved.stats.after.variables or 1
        ending, seconds = results.solver.termination_condition, f"{results.solver.time:.0f} s"
        label = (
            f"{overlap} to {max(found.overlaps)}"
            if overlap and max(found.overlaps) > overlap
            else overlap
        )
        cost = f"{pyo.value(model.cost):,.0f}"
        print_row(label or "undivided", f"{share:.0%}", ending, found.iterations, seconds, cost)
        for name, axes in panels.items() if overlap else ():
            values = [getattr(residuals, name) for residuals in found.residuals]
            axes.semilogy(range(1, len(values) + 1), values, label=f"overlap {label}")
            axes.set(xlabel="iteration", ylabel=f"{name} residual")
    if arguments.plot:
        panels["dual"].legend(frameon=False)
        figure.savefig(arguments.plot)


def _timed(name: str, solver: str, workers: int) -> tuple[float, float, Any]:
    """Return the seconds in all and of presolve, and the decomposition. 0 workers: undivided."""
    build, count = _CASES[name]
    keywords: dict[str, Any] = {}
    with ThreadPoolExecutor(workers or 1) as pool:
        if workers:
            keywords = {"decompose": "schwarz", "partition": count, "executor": pool}
        ipresolve.solve(control.tracking(2000), solver, **keywords)  # to load the kernels
        results = ipresolve.solve(build(), solver, fallback=False, **keywords)
    pyo.assert_optimal_termination(results)
    assert results.presolve is not None
    assert results.decomposition.method == keywords.get("decompose")
    return results.solver.time, results.presolve.stats.seconds, results.decomposition


def makespan(seconds: list[list[float]], workers: int) -> float:
    """Return the time on so many workers, by longest-processing-time-first scheduling."""
    total = 0.0
    for iteration in seconds:
        ends = [0.0] * workers
        for duration in sorted(iteration, reverse=True):
            heapq.heapreplace(ends, ends[0] + duration)
        total += max(ends)
    return total


def times(arguments: argparse.Namespace) -> None:
    """Time Schwarz's method on chains in time, beside the undivided solve."""
    titles = "undivided", "1 worker", "2 workers", "our share", "16, projected", "64, projected"
    print_header("model", "largest part", "parts", "iterations", *titles)
    for name in arguments.names:
        runs = [_timed(name, arguments.solver, workers) for workers in range(3)]
        (whole, _, _), (one, presolve, found), (two, _, _) = runs
        solving = float(np.sum(found.seconds))
        cells = [
            f"{whole:.1f} s",
            one / whole,
            two / whole,
            f"{(one - presolve - solving) / one:.0%}",
        ]
        cells += [(one - solving + makespan(found.seconds, count)) / whole for count in (16, 64)]
        print_row(name, max(found.sizes), len(found.sizes), found.iterations, *cells)


def configure(parser: argparse.ArgumentParser) -> None:
    commands = add_actions(parser, partitions, grid, times)
    add = commands["grid"].add_argument
    add("--case", default="case9241_pegase", help="a PGLib network")
    add("--overlaps", type=int, nargs="+", default=[10])
    add("--timelimit", type=float, default=1800, help="for each overlap")
    add("--plot", type=Path, help="where to draw the residuals")
    add_solver_argument(commands["grid"])
    add_solver_argument(commands["times"])
    add_names_argument(commands["times"], _CASES)
