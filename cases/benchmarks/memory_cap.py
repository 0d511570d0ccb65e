"""A furnace whose undivided solve exceeds a cap on memory, solved under that cap on Dask workers.

The cap holds for each worker and for each solver, but not for the process that has the Pyomo model.
It needs Linux.
"""

import argparse
import logging
import resource
import sys
import tempfile
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError

import ipresolve
from cases.benchmarks.catalogue import print_header, print_row
from cases.benchmarks.parts import makespan
from cases.models import control
from ipresolve.backends.process import find_executable


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--steps", type=int, default=768, help="of the furnace")
    parser.add_argument("--cap", type=int, default=1000, help="in MB")
    parser.add_argument("--parts", type=int, default=64)
    parser.add_argument("--workers", type=int, default=3)
    parser.set_defaults(action=measure)


def measure(arguments: argparse.Namespace) -> None:
    logging.disable(logging.CRITICAL)
    print_header("way", "ending", "time", "cost", "on 64 workers, projected")
    _in_parts(arguments)
    for cap in (arguments.cap, None):
        _undivided(arguments.steps, cap)


def _in_parts(arguments: argparse.Namespace) -> None:
    from distributed import Client, LocalCluster

    shape: Any = {"n_workers": arguments.workers, "threads_per_worker": 1}
    with LocalCluster(dashboard_address=None, **shape) as cluster, Client(cluster) as client:
        client.run(_limit_memory, arguments.cap)
        model = control.furnace(arguments.steps)
        parts: Any = {"partition": arguments.parts, "executor": client, "fallback": False}
        results = ipresolve.solve(model, "ipopt", decompose="schwarz", **parts)
        assert min(client.run(_limit).values()) > 0, "a worker died, and its replacement had no cap"
    total, seconds = results.solver.time, results.decomposition.seconds
    projected = total - makespan(seconds, arguments.workers) + makespan(seconds, 64)
    way, ending = f"{len(seconds[0])} parts, capped", results.solver.termination_condition
    print_row(way, ending, f"{total:.0f} s", f"{pyo.value(model.cost):.6f}", f"{projected:.0f} s")


def _undivided(steps: int, cap: int | None) -> None:
    model, way = control.furnace(steps), "undivided, capped" if cap else "undivided"
    with tempfile.TemporaryDirectory() as folder:
        limit = f"ulimit -d {cap * 1000}" if cap else ""
        (solver := Path(folder, "ipopt")).write_text(
            f'#!/bin/sh\n{limit}\nexec {find_executable("ipopt")} "$@"\n'
        )
        solver.chmod(0o755)
        try:
            results = ipresolve.solve(model, solver, fallback=False)
        except ApplicationError:
            print_row(way, "crashes", "", "", "")
            return
    cells = [f"{results.solver.time:.0f} s", f"{pyo.value(model.cost):.6f}"]
    print(results.solver.message, file=sys.stderr)
    is_solved = pyo.check_optimal_termination(results)
    print_row(way, results.solver.termination_condition, *(cells if is_solved else [""] * 2), "")


def _limit_memory(megabytes: int) -> None:
    """Cap the memory of this process, and so of the solvers that it starts."""
    resource.setrlimit(resource.RLIMIT_DATA, (megabytes * 1_024_000,) * 2)


def _limit() -> int:
    return resource.getrlimit(resource.RLIMIT_DATA)[0]
