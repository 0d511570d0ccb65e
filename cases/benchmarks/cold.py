"""Reach the solution of each flowsheet from the values that it is built with, in several ways.

FILE is as for `python -m cases.nearby`. The solution is the one to which the flowsheet's own
routine and a plain solve lead, and it is compared at the ports.
"""

import argparse
import contextlib
import io
import logging
import runpy
import time
from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo
from idaes.core.initialization import BlockTriangularizationInitializer
from pyomo.network import Port

import ipresolve
from cases.benchmarks.catalogue import add_solver_argument, print_header, print_row
from cases.models.flowsheets import reactor_loop

Way = Callable[[Any], object]  # of a model; a false result or an exception is a failure
_ITERATIONS = 500


def streams(model: Any) -> dict[str, float]:
    members = (
        v for port in model.component_data_objects(Port) for v in port.iter_vars(fixed=False)
    )
    return {v.name: v.value for v in members if v.is_variable_type() and not v.stale}


def outcome(way: Way, model: Any, wanted: dict[str, float]) -> str:
    began = time.perf_counter()
    try:
        is_solved = way(model)
    except Exception:  # Each peer fails by exceptions of its own.
        is_solved = False
    seconds = f"{time.perf_counter() - began:.1f} s"
    if not is_solved:
        return "fails"
    found = {v.name: v.value for v in model.component_data_objects(pyo.Var)}
    is_same = all(abs(found[name] - x) <= 1e-3 * abs(x) + 1e-6 for name, x in wanted.items())
    return seconds if is_same else "another solution"


def ways(solver: str, options: dict[str, Any], autoscale: Way) -> dict[str, Way]:
    options = options | {"max_iter": _ITERATIONS}

    def plain(model: Any) -> bool:
        autoscale(model)
        return pyo.check_optimal_termination(
            pyo.SolverFactory(solver).solve(model, options=options)
        )

    def triangular(model: Any) -> bool:
        own = "ipopt_v2" if solver == "ipopt" else solver  # Only that one applies the scaling.
        initializer = BlockTriangularizationInitializer(block_solver=own, skip_final_solve=True)
        initializer.initialization_routine(model)
        return plain(model)

    def ours(model: Any) -> bool:
        autoscale(model)
        return pyo.check_optimal_termination(ipresolve.solve(model, solver, options=options))

    return {
        "plain": plain,
        "IDAES's block-triangular initializer, then plain": triangular,
        "`initialize`": lambda model: ipresolve.initialize(model, solver=solver).converged,
        "`solve`": ours,
    }


def compare(build: Callable[[], Any], routine: Way, contenders: dict[str, Way]) -> list[str]:
    """The time of the flowsheet's own routine, and then each contender's outcome."""
    model, began = build(), time.perf_counter()
    routine(model)
    seconds = time.perf_counter() - began
    if not contenders["plain"](model):
        raise RuntimeError("the plain solve fails after the flowsheet's own routine")
    wanted = streams(model)
    return [f"{seconds:.1f} s", *(outcome(way, build(), wanted) for way in contenders.values())]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", metavar="FILE")
    parser.add_argument("--names", nargs="+")
    add_solver_argument(parser)
    arguments = parser.parse_args()
    logging.disable(logging.CRITICAL)
    given = runpy.run_path(arguments.file)
    ipresolve.solve(reactor_loop(), arguments.solver, initialize=True)  # It loads the kernels.
    print_header("flowsheet", "its own routine", *ways(arguments.solver, {}, id))
    for name in arguments.names or given["FLOWSHEETS"]:
        build, routine, options = given["FLOWSHEETS"][name]
        contenders = ways(arguments.solver, options, given.get("autoscale", id))
        with contextlib.redirect_stdout(io.StringIO()):
            row = compare(build, routine, contenders)
        print_row(name, *row)
