"""`find_solutions` against multistart with the same time and cores, on columns of growing length.

The multistart calls the solver's executable on one .nl file, in which only the start changes. It
is drawn evenly within the bounds.
"""

import argparse
import re
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo

import ipresolve
from cases.benchmarks.catalogue import add_solver_argument, print_header, print_row
from cases.models import azeotropic
from ipresolve.runtime.threads import usable_cores

_SAME_POINT_DISTANCE = 1e-3  # of the width of the bounds


def multistart(
    model: Any, solver: str, seconds: float, seed: int
) -> tuple[list[Any], int, list[Any]]:
    """Return the variables, the number of starts, and the points that were called solutions."""
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(usable_cores()) as pool:
        path = Path(folder, "column.nl")
        model.write(str(path), io_options={"symbolic_solver_labels": True})
        variables = list(map(model.find_component, path.with_suffix(".col").read_text().split()))
        before, after = re.split(r"^x0\b.*\n", path.read_text(), flags=re.M)
        bounds = np.array([variable.bounds for variable in variables]).T
        end = time.perf_counter() + seconds

        def work(lane: int) -> list[Any]:
            random, stub = np.random.default_rng([seed, lane]), Path(folder, f"m{lane}")
            endings = []
            while time.perf_counter() < end:
                start = "".join(f"{i} {x}\n" for i, x in enumerate(random.uniform(*bounds)))
                text = f"{before}x{len(variables)}\n{start}{after}"
                stub.with_suffix(".nl").write_text(text, newline="\n")
                subprocess.run(
                    [solver, stub, "-AMPL", "print_level=0"], capture_output=True, check=True
                )
                values, _, verdict = stub.with_suffix(".sol").read_text().partition("objno 0 ")
                point = np.array(values.split()[-len(variables) :], float)
                endings.append(point if int(verdict.split()[0]) < 100 else None)
            return endings

        endings = [point for lane in pool.map(work, range(usable_cores())) for point in lane]
    return variables, len(endings), [point for point in endings if point is not None]


def compare(model: Any, solver: str, seeds: int) -> None:
    counts, theirs, starts, strays, seconds = [], [], 0, 0, []
    for variable in (unknowns := list(model.component_data_objects(pyo.Var))):
        variable.value = None
    for seed in range(seeds):
        found = ipresolve.find_solutions(model, seed)
        variables, tried, points = multistart(model, solver, found.seconds, seed)
        widths = np.array([variable.ub - variable.lb for variable in variables])
        known = np.array([[solution[variable] for variable in variables] for solution in found])
        radii = _SAME_POINT_DISTANCE * widths
        hits = np.array([(abs(known - point) < radii).all(axis=1) for point in points])
        counts.append(len(found))
        theirs.append(int(hits.any(axis=0).sum()))
        seconds.append(found.seconds)
        starts, strays = starts + tried, strays + int((~hits.any(axis=1)).sum())
    usual = float(np.median(seconds))
    listed = (", ".join(map(str, by_seed)) for by_seed in (counts, theirs))
    times = f"{usual:.1f} s", f"{1000 * usual / len(unknowns):.0f} ms"
    print_row(model.name, *times, *listed, starts // seeds, strays)


def reuse(first: int, count: int) -> None:
    """Time a series of columns that differ only at the bottom, without and with reuse."""
    print_header("columns", "reuse", "solutions", "time")
    for is_reused in (False, True):
        results: list[ipresolve.Solutions] = []
        for stages in range(first, first + count):
            earlier = results[-1:] if is_reused else None
            results.append(ipresolve.find_solutions(azeotropic.build(stages), reuse=earlier))
        seconds, total = sum(result.seconds for result in results), sum(map(len, results))
        print_row(f"{first} to {first + count - 1}", is_reused, total, f"{seconds:.0f} s")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--stages", type=int, nargs="*", default=[20, 30, 40, 50, 60, 75])
    parser.add_argument("--files", type=Path, help="a folder of further models, all bounded")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--reuse", type=int, default=0, metavar="N", help="also a series of N")
    parser.add_argument("--plot", type=Path, help="where to draw the column of 60 stages")
    add_solver_argument(parser)
    parser.set_defaults(action=measure)


def measure(arguments: argparse.Namespace) -> None:
    if arguments.plot:
        model = azeotropic.build(60)
        ipresolve.find_solutions(model).plot(arguments.plot, variables=model.T)
    print_header("model", "time", "per variable", "ours", "multistart", "its starts", "only its")
    for stages in arguments.stages:
        compare(azeotropic.build(stages), arguments.solver, arguments.seeds)
    for path in sorted(arguments.files.glob("*.nl")) if arguments.files else ():
        compare(ipresolve.read_nl(path), arguments.solver, arguments.seeds)
    if arguments.reuse:
        reuse(60, arguments.reuse)
