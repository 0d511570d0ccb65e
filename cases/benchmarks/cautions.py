"""What the cautions find, beside IDAES's DiagnosticsToolbox, and what they cost."""

import argparse
import io
import logging
import re
import runpy
import time
from collections.abc import Callable
from typing import Any
from unittest.mock import patch

import pyomo.environ as pyo
from idaes.core.util import DiagnosticsToolbox

import ipresolve
from cases.benchmarks.catalogue import (
    add_actions,
    add_flowsheet_arguments,
    add_solver_argument,
    print_header,
    print_row,
    snapshot,
)
from cases.benchmarks.nearby import solved_flowsheet, specifications
from cases.models import doubtful
from ipresolve.solving.cautions import Review

_FAULTY_MODELS = "salt", "heater", "ring_main", "fermenter", "decanter", "pipe"
_REPEATS = 5


def planted(arguments: argparse.Namespace) -> None:
    """Both tools look at the point that a plain solve calls optimal."""
    logging.disable(logging.CRITICAL)
    print_header("model", "check", "ms", "the toolbox's warnings", "ms")
    for name in _FAULTY_MODELS:
        model = getattr(doubtful, name)()
        pyo.assert_optimal_termination(pyo.SolverFactory(arguments.solver).solve(model))
        print_row(name, *_timed(_our_warnings, model), *_timed(_toolbox_warnings, model))


def _our_warnings(model: Any) -> list[str]:
    return [caution.kind for caution in ipresolve.check(model).cautions]


def _toolbox_warnings(model: Any) -> list[str]:
    toolbox, text = DiagnosticsToolbox(model), io.StringIO()
    toolbox.report_structural_issues(text)
    toolbox.report_numerical_issues(text)
    return re.findall(r"WARNING: (.*)", text.getvalue())


def _timed(tool: Callable[[Any], list[str]], model: Any) -> tuple[str, int]:
    seconds = []
    for _ in range(_REPEATS):
        began, found = time.perf_counter(), tool(model)
        seconds.append(time.perf_counter() - began)
    return "; ".join(found) or "nothing", round(1000 * min(seconds))


def cost(arguments: argparse.Namespace) -> None:
    """Solve each flowsheet after a small change in a specification, with and without cautions."""
    logging.disable(logging.CRITICAL)
    given = runpy.run_path(arguments.file)
    print_header("flowsheet", "seconds", "with cautions / without", "cautions")
    for name in arguments.names or given["FLOWSHEETS"]:
        model, options = solved_flowsheet(given, name, arguments.solver)
        specifications(model)[0].value *= 1.01
        restore, whole, review = snapshot(model), [], list[float]()
        with patch.object(Review, "concerns", _timing(review, Review.concerns)):
            for _ in range(_REPEATS):
                restore()
                began = time.perf_counter()
                results = ipresolve.solve(model, arguments.solver, options=options)
                whole.append(time.perf_counter() - began)
        print_row(name, min(whole), sum(whole) / (sum(whole) - sum(review)), len(results.cautions))


def _timing(seconds: list[float], function: Callable[..., Any]) -> Callable[..., Any]:
    def timed(*arguments: Any) -> Any:
        began, result = time.perf_counter(), function(*arguments)
        seconds.append(time.perf_counter() - began)
        return result

    return timed


def configure(parser: argparse.ArgumentParser) -> None:
    commands = add_actions(parser, planted, cost)
    add_solver_argument(commands["planted"])
    add_flowsheet_arguments(commands["cost"])
