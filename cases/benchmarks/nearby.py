"""Change one specification of a solved flowsheet, and solve it again with and without ipresolve.

FILE is a Python file with a dictionary `FLOWSHEETS`. From each name it leads to a function that
builds the model, one that initialises it, and the solver's options. A function `autoscale` in it is
applied to each initialised model.
"""

import argparse
import contextlib
import io
import logging
import random
import runpy
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError, PyomoException
from pyomo.core.expr.visitor import identify_variables

import ipresolve
from cases.benchmarks.catalogue import add_flowsheet_arguments, print_header, print_row
from cases.benchmarks.trials import keywords_of
from cases.models.shapes import ring

_FACTORS = (0.5, 0.8, 0.95, 1.05, 1.25, 2)
_MAX_ITERATIONS = 300
_COLUMNS = ("plain solves", "we solve too", "by the safety net", "only we solve")


def specifications(model: Any) -> list[Any]:
    """Return the fixed variables that a row uses, but for parameters of property packages."""
    rows = model.component_data_objects(pyo.Constraint, active=True)
    fixed = {id(v): v for row in rows for v in identify_variables(row.expr) if v.fixed and v.value}
    return [v for v in fixed.values() if not any(map(_holds_parameters, _blocks_around(v)))]


def _blocks_around(item: Any) -> list[Any]:
    blocks = []
    while (item := item.parent_block()) is not None:
        blocks.append(item)
    return blocks


def _holds_parameters(block: Any) -> bool:
    return hasattr(block, "get_metadata") or "costing" in block.local_name


def compare(
    model: Any, solver: str, options: dict[str, Any], changes: int, keywords: dict[str, Any]
) -> Counter[str]:
    """Return the counts of successes, and the seconds of the solves in which both succeed."""
    plain = partial(pyo.SolverFactory(solver).solve, model, options=options)
    ours = partial(ipresolve.solve, model, solver, options=options, **keywords)
    solved = [(variable, variable.value) for variable in model.component_data_objects(pyo.Var)]
    chance, candidates = random.Random(0), specifications(model)
    tally: Counter[str] = Counter()
    for _ in range(changes):
        changed, factor = chance.choice(candidates), chance.choice(_FACTORS)
        start = [(v, value * factor if v is changed else value) for v, value in solved]
        (theirs, their_time), (mine, my_time) = _timed(plain, start), _timed(ours, start)
        tally["plain solves"] += theirs is not None
        tally["only we solve"] += theirs is None and mine is not None
        if theirs is not None and mine is not None:
            tally.update({"we solve too": 1, "plain": their_time, "ours": my_time})
            tally["by the safety net"] += mine.solver.fallback is not None
    return tally


def _timed(solve: Callable[[], Any], start: list[tuple[Any, Any]]) -> tuple[Any, float]:
    """Return the results and the seconds, or None and 0 for a failure."""
    for variable, value in start:
        variable.set_value(value, skip_validation=True)
    began = time.perf_counter()
    try:
        results = solve()
    except (PyomoException, ApplicationError, ValueError):  # Pyomo raises for some failures.
        return None, 0.0
    return results if pyo.check_optimal_termination(results) else None, time.perf_counter() - began


def solved_flowsheet(given: dict[str, Any], name: str, solver: str) -> tuple[Any, dict[str, Any]]:
    """Build and solve a flowsheet that FILE defines. Return the model and its options."""
    build, initialise, options = given["FLOWSHEETS"][name]
    with contextlib.redirect_stdout(io.StringIO()):
        initialise(model := build())
    given.get("autoscale", id)(model)
    pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(model, options=options))
    return model, options


def configure(parser: argparse.ArgumentParser) -> None:
    add_flowsheet_arguments(parser)
    parser.add_argument("--changes", type=int, default=30, help="for each flowsheet")
    parser.add_argument("--setting", default="default", help="keywords, such as newton=False")
    parser.set_defaults(action=measure)


def measure(arguments: argparse.Namespace) -> None:
    logging.disable(logging.CRITICAL)
    given = runpy.run_path(arguments.file)
    ipresolve.solve(ring(9), arguments.solver)  # Loading the kernels is no part of a solve.
    print_header("flowsheet", *_COLUMNS, "time, ours / plain")
    for name in arguments.names or given["FLOWSHEETS"]:
        model, options = solved_flowsheet(given, name, arguments.solver)
        options, keywords = options | {"max_iter": _MAX_ITERATIONS}, keywords_of(arguments.setting)
        tally = compare(model, arguments.solver, options, arguments.changes, keywords)
        ratio = tally["ours"] / tally["plain"] if tally["plain"] else "-"
        print_row(name, *(tally[column] for column in _COLUMNS), ratio)
