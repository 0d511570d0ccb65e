"""Reach the solution of each flowsheet from the values that it is built with, in several ways.

FILE is as for `python -m cases nearby`. The solution is the one to which the flowsheet's own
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
from cases.benchmarks.catalogue import add_flowsheet_arguments, print_header, print_row
from cases.models.flowsheets import reactor_loop

Way = Callable[[Any], object]  # It solves a model. A false result or an exception is a failure.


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
    seconds = f"{time.perf_counter() - began:.2f} s"
    if not is_solved:
        return "fails"
    found = {v.name: v.value for v in model.component_data_objects(pyo.Var)}
    is_same = all(abs(found[name] - x) <= 1e-3 * abs(x) + 1e-6 for name, x in wanted.items())
    return seconds if is_same else "another solution"


def ways(solver: str, options: dict[str, Any]) -> dict[str, Way]:
    def plain(model: Any) -> bool:
        results = pyo.SolverFactory(solver).solve(model, options=options)
        return pyo.check_optimal_termination(results)

    def triangular(model: Any) -> bool:
        name = "ipopt_v2" if solver == "ipopt" else solver  # Only that one applies the scaling.
        initializer = BlockTriangularizationInitializer(block_solver=name, skip_final_solve=True)
        initializer.initialization_routine(model)
        return True

    def ours(model: Any) -> bool:
        return pyo.check_optimal_termination(ipresolve.solve(model, solver, options=options))

    return {
        "plain": plain,
        "IDAES's block-triangular initializer": triangular,
        "`initialize`": lambda model: ipresolve.initialize(model, solver=solver).converged,
        "`solve`": ours,
    }


def compare(model: Any, routine: Way, contenders: dict[str, Way], autoscale: Way = id) -> list[str]:
    """Return the time of the flowsheet's own routine, and then each contender's outcome.

    A routine may change what is fixed, so all work on the model that it leaves.
    """
    built = [(variable, variable.value) for variable in model.component_data_objects(pyo.Var)]
    began = time.perf_counter()
    routine(model)
    row = [f"{time.perf_counter() - began:.2f} s"]
    suffixes = {id(suffix): list(suffix.items()) for suffix in model.component_objects(pyo.Suffix)}
    autoscale(model)
    if not contenders["plain"](model):
        raise RuntimeError("the plain solve fails after the flowsheet's own routine")
    wanted = streams(model)
    for way in contenders.values():
        for variable, value in built:
            variable.set_value(variable.value if variable.fixed else value, skip_validation=True)
        for suffix in model.component_objects(pyo.Suffix):
            suffix.clear()
            suffix.update(suffixes.get(id(suffix), []))
        row.append(outcome(way, model, wanted))
    return row


def configure(parser: argparse.ArgumentParser) -> None:
    add_flowsheet_arguments(parser)
    parser.set_defaults(action=measure)


def measure(arguments: argparse.Namespace) -> None:
    logging.disable(logging.CRITICAL)
    given = runpy.run_path(arguments.file)
    ipresolve.solve(reactor_loop(), arguments.solver, initialize=True)  # It loads the kernels.
    print_header("flowsheet", "its own routine", *ways(arguments.solver, {}))
    for name in arguments.names or given["FLOWSHEETS"]:
        build, routine, options = given["FLOWSHEETS"][name]
        contenders = ways(arguments.solver, options)
        with contextlib.redirect_stdout(io.StringIO()):
            row = compare(build(), routine, contenders, given.get("autoscale", id))
        print_row(name, *row)
