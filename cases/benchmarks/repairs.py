"""`ipresolve.troubleshoot` on planted mistakes, beside two other tools, and on the pipeline."""

import argparse
import contextlib
import io
import logging
import runpy
import signal
import time
from collections.abc import Callable
from functools import partial
from itertools import product
from statistics import median
from typing import Any

import numpy as np
import pyomo.environ as pyo
from idaes.core.util import DiagnosticsToolbox
from pyomo.contrib.iis.mis import compute_infeasibility_explanation

import ipresolve
from cases.benchmarks.catalogue import (
    add_actions,
    add_flowsheet_arguments,
    add_solver_argument,
    case,
    print_header,
    print_row,
    snapshot,
)
from cases.benchmarks.nearby import solved_flowsheet
from cases.benchmarks.trials import AXES, STEPS, fresh_model

_DISPLAYS = (
    "report_structural_issues",
    "display_constraints_with_large_residuals",
    "display_variables_at_or_outside_bounds",
)


class _OutOfTime(BaseException):
    """A timeout that is no `Exception`, since the other tools catch all of those."""


def _ours(model: Any, solver: Any) -> str:
    report = ipresolve.troubleshoot(model, solver=solver.name)
    return str(report)


def _elastic(model: Any, solver: Any) -> str:
    logger, text = logging.Logger("explainer"), io.StringIO()
    logger.info = lambda message, *_: text.write(f"{message}\n")  # type: ignore[method-assign, assignment]
    compute_infeasibility_explanation(model, solver, logger=logger)
    return text.getvalue()


def _toolbox(model: Any, solver: Any) -> str:
    """Return the toolbox's reports, without those on the Jacobian, which need PyNumero."""
    toolbox, text = DiagnosticsToolbox(model), io.StringIO()
    for display in _DISPLAYS:
        with contextlib.suppress(Exception):
            getattr(toolbox, display)(stream=text)
    return text.getvalue()


def _outcome(tool: Callable[[], str], name: str, limit: int) -> tuple[bool, int, float] | None:
    """Return whether it names the mistake, in how many lines and seconds. None for no answer."""

    def stop(*_: object) -> None:
        raise _OutOfTime

    began, _ = time.perf_counter(), signal.signal(signal.SIGALRM, stop)
    signal.alarm(limit)
    try:
        with contextlib.redirect_stdout(io.StringIO()):
            text = tool()
    except (Exception, _OutOfTime):
        return None
    finally:
        signal.alarm(0)
    return name in text, len(text.splitlines()), time.perf_counter() - began


def planted(arguments: argparse.Namespace) -> None:
    """Run each tool on the mistakes that FILE plants.

    FILE is as for `cases nearby`, with `MISTAKES`: by flowsheet, wrong values by name in `fs`.
    Each tool gets the model as a failed plain solve has left it.
    """
    logging.disable(logging.CRITICAL)
    tools = {
        "`troubleshoot`": _ours,
        "`pyomo.contrib.iis.mis`": _elastic,
        "IDAES's toolbox": _toolbox,
    }
    given = runpy.run_path(arguments.file)
    found: dict[str, list[Any]] = {name: [] for name in tools}
    for sheet in arguments.names or given["MISTAKES"]:
        model, options = solved_flowsheet(given, sheet, arguments.solver)
        solver = pyo.SolverFactory(arguments.solver, options=options | {"max_iter": 300})
        restore = snapshot(model)
        for name, wrong in given["MISTAKES"][sheet].items():
            model.fs.find_component(name).fix(wrong)
            with contextlib.suppress(Exception):
                solver.solve(model)
            for title, tool in tools.items():
                found[title].append(
                    _outcome(partial(tool, model, solver), name, arguments.timelimit)
                )
            restore()
    print_header("tool", "mistakes", "answers", "names the mistake", "median lines", "median time")
    for title, outcomes in found.items():
        hits, lines, times = zip(
            *[answer for answer in outcomes if answer] or [(0, 0, 0)], strict=True
        )
        answers = sum(map(bool, outcomes))
        print_row(
            title, len(outcomes), answers, sum(hits), int(median(lines)), f"{median(times):.1f} s"
        )


def pipeline(arguments: argparse.Namespace) -> None:
    """Troubleshoot the points of the pipeline's sweep at the lowest pressures."""
    logging.disable(logging.CRITICAL)
    print_header("bar", "K", "verdict", "time", "the first repair")
    temperatures = np.linspace(*AXES["pipe"][0][1:], STEPS + 1).tolist()
    for pressure, temperature in product(arguments.bars, temperatures):
        case("pipe").set_parameters(model := fresh_model("pipe"), temperature, pressure)
        began = time.perf_counter()
        report = ipresolve.troubleshoot(
            model, solver=arguments.solver, timelimit=arguments.timelimit
        )
        seconds, first = f"{time.perf_counter() - began:.0f} s", [*report.repairs, ""][0]
        print_row(pressure, temperature, report.verdict, seconds, str(first)[:200])


def configure(parser: argparse.ArgumentParser) -> None:
    first, second = add_actions(parser, planted, pipeline).values()
    add_flowsheet_arguments(first)
    first.add_argument("--timelimit", type=int, default=60, help="for each tool and mistake")
    second.add_argument("--bars", type=float, nargs="+", default=[40, 48])
    second.add_argument("--timelimit", type=float, default=25)
    add_solver_argument(second)
