"""Initialise and solve three IDAES flowsheets, plainly and through ipresolve."""

import argparse
import time
from pathlib import Path

import pyomo.environ as pyo
from idaes.core.solvers import get_solver

from cases.benchmarks.catalogue import print_header, print_row
from cases.models.flowsheets import FLOWSHEETS
from ipresolve.backends.process import find_executable


def solved(name: str, solver: str, executable: str) -> dict[str, float]:
    """Return the solved values. `executable` names the solver that does the work in the end."""
    m = FLOWSHEETS[name](solver)
    # Pounce would stop where a residual is small beside the largest variable.
    options = {"primal_noise_floor_kappa": 0} if executable == "pounce" else {}
    pyo.assert_optimal_termination(get_solver(solver, options).solve(m))
    return {v.name: v.value for v in m.component_data_objects(pyo.Var) if not v.stale}


def difference(ours: dict[str, float], plain: dict[str, float]) -> float:
    return max(abs(ours[name] - value) / max(1, abs(value)) for name, value in plain.items())


def configure(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(action=measure)


def measure(arguments: argparse.Namespace) -> None:
    rows, executable = [], Path(find_executable(None)).stem
    for name in FLOWSHEETS:
        began, plain = time.perf_counter(), solved(name, executable, executable)
        between, ours = time.perf_counter(), solved(name, "ipresolve", executable)
        timings = f"{between - began:.1f} s", f"{time.perf_counter() - between:.1f} s"
        rows.append((name, len(plain), *timings, f"{difference(ours, plain):.0e}"))
    print_header("flowsheet", "variables", executable, "ipresolve", "largest relative difference")
    for row in rows:
        print_row(*row)
