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
from cases.benchmarks.catalogue import add_solver_argument, case, print_header, print_row
from cases.benchmarks.nearby import solved_flowsheet
from cases.benchmarks.trials import AXES, STEPS, fresh_model

_DISPLAYS = (
    "report_structural_issues",
    "display_constraints_with_large_residuals",
    "display_variables_at_or_outside_bounds",
)


class _OutOfTime(BaseException):
    """The peers catch every Exception."""


def _ours(model: Any, solver: Any) -> str:
    report = ipresolve.troubleshoot(model, solver=solver.name)
    return str(report)


def _elastic(model: Any, solver: Any) -> str:
    logger, text = logging.Logger("explainer"), io.StringIO()
    logger.info = lambda message, *_: text.write(f"{message}\n")  # type: ignore[method-assign, assignment]
    compute_infeasibility_explanation(model, solver, logger=logger)
    return text.getvalue()


def _toolbox(model: Any, solver: Any) -> str:
    """Its reports on the Jacobian need PyNumero's library, and are left out."""
    toolbox, text = DiagnosticsToolbox(model), io.StringIO()
    for display in _DISPLAYS:
        with contextlib.suppress(Exception):
            getattr(toolbox, display)(stream=text)
    return text.getvalue()


def _outcome(tool: Callable[[], str], name: str, limit: int) -> tuple[bool, int, float] | None:
    """Whether it names the mistake, in how many lines and seconds. None if it gives no answer."""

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
    """FILE is as for `cases.nearby`, with `MISTAKES`: by flowsheet, wrong values by name in `fs`.

    Each tool gets the model as a failed plain solve has left it.
    """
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
        solved = [(own, own.value) for own in model.component_data_objects(pyo.Var)]
        for name, wrong in given["MISTAKES"][sheet].items():
            model.fs.find_component(name).fix(wrong)
            with contextlib.suppress(Exception):
                solver.solve(model)
            for title, tool in tools.items():
                found[title].append(
                    _outcome(partial(tool, model, solver), name, arguments.timelimit)
                )
            for own, value in solved:
                own.set_value(value, skip_validation=True)
    print_header("tool", "mistakes", "answers", "names the mistake", "median lines", "median time")
    for title, outcomes in found.items():
        hits, lines, times = zip(*[own for own in outcomes if own] or [(0, 0, 0)], strict=True)
        answers = sum(map(bool, outcomes))
        print_row(
            title, len(outcomes), answers, sum(hits), int(median(lines)), f"{median(times):.1f} s"
        )


def pipeline(arguments: argparse.Namespace) -> None:
    """The points of its sweep at the lowest pressures."""
    print_header("bar", "K", "verdict", "time", "the first repair")
    temperatures = np.linspace(*AXES["pipe"][0][1:], STEPS + 1).tolist()
    for pressure, temperature in product(arguments.bars, temperatures):
        case("pipe").set_parameters(model := fresh_model("pipe"), temperature, pressure)
        began, report = (
            time.perf_counter(),
            ipresolve.troubleshoot(model, solver=arguments.solver, timelimit=arguments.timelimit),
        )
        seconds, first = f"{time.perf_counter() - began:.0f} s", [*report.repairs, ""][0]
        print_row(pressure, temperature, report.verdict, seconds, str(first)[:200])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True)
    first, second = (
        commands.add_parser(own.__name__, help=own.__doc__) for own in (planted, pipeline)
    )
    first.add_argument("file", metavar="FILE")
    first.add_argument("--names", nargs="+")
    first.add_argument("--timelimit", type=int, default=60, help="for each tool and mistake")
    second.add_argument("--bars", type=float, nargs="+", default=[40, 48])
    second.add_argument("--timelimit", type=float, default=25)
    for command, action in ((first, planted), (second, pipeline)):
        add_solver_argument(command)
        command.set_defaults(action=action)
    arguments = parser.parse_args()
    logging.disable(logging.CRITICAL)
    arguments.action(arguments)
