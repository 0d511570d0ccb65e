"""From a .nl file to a table, a reduced file or a report, with no Pyomo model in between."""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np

from ipresolve.command.arguments import UsageError
from ipresolve.explain.phrases import finite
from ipresolve.explain.report import Report
from ipresolve.formats.nl.reader import read_problem
from ipresolve.formats.nl.source import NlSource, stub_of
from ipresolve.formats.nl.writer import NlWriter, name_files
from ipresolve.formats.origin import Kind
from ipresolve.presolve.options import Options
from ipresolve.problem.problem import Problem
from ipresolve.runtime.clock import now
from ipresolve.runtime.errors import ModelError
from ipresolve.runtime.files import write_atomically
from ipresolve.runtime.garbage import collector_paused
from ipresolve.runtime.progress import announce, showing_progress
from ipresolve.solving.presolved import Presolved, presolve_problem


def presolve_file(arguments: argparse.Namespace, options: Options) -> int:
    """Return the exit status."""
    began, output = now(), arguments.output
    files: dict[Path, str] = {}
    with showing_progress(), collector_paused():
        raw, source = read_problem(arguments.model)
        check_outputs(output, arguments.report, source)
        _keep(arguments.keep, raw, source)
        outcome = _presolved(raw, source, options, began)
        announce("writing")
        if output is not None and outcome.explanation is None:
            files |= NlWriter(outcome.reduced, source).files(output)
        if arguments.report or arguments.json:
            report = outcome.explanation or outcome.diagnose()
        if arguments.report:
            files[arguments.report] = report.to_html()
        text = json.dumps(_summary(outcome, report, source)) if arguments.json else str(outcome)
        write_atomically(files)
    print(text)
    return int(outcome.status == "infeasible")


def _presolved(raw: Problem, source: NlSource, options: Options, began: float) -> Presolved:
    try:
        return presolve_problem(raw, source, options, now() - began)
    except ModelError as error:
        raise ModelError(f"{source.paths[0]}: {error}") from None


def check_outputs(output: Path | None, report: Path | None, source: NlSource) -> None:
    outputs = [*([output, *name_files(output)] if output else []), *([report] if report else [])]
    for path in outputs:
        if any(path.exists() and path.samefile(given) for given in source.paths):
            raise UsageError(f"{path} is part of the input; choose another name for the output")
    if output and Path(stub_of(output)).resolve() == Path(stub_of(source.paths[0])).resolve():
        raise UsageError(f"{output} would share the input's .row and .col; choose another name")
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise UsageError(f"{report} is named for two outputs; choose another name for one")


def _keep(wanted: list[str], raw: Problem, source: NlSource) -> None:
    """A name without an index stands for all its members."""
    unknown = set(wanted)
    for kind, table in ((Kind.VARIABLE, raw.variables), (Kind.ROW, raw.rows)) if wanted else ():
        for index, name in enumerate(source.names(kind, np.arange(len(table)))):
            if matches := {name, name.rpartition("[")[0]}.intersection(wanted):
                table["kept"][index] = True
                unknown -= matches
    if unknown:
        raise UsageError(f"{source.paths[0]} has no variable or constraint {min(unknown)} to keep")


def _summary(outcome: Presolved, report: Report, source: NlSource) -> dict[str, Any]:
    summary = {"status": outcome.status, "stats": outcome.stats.to_dict()}
    summary |= dict.fromkeys(("bounds", "eliminated", "explanation", "diagnosis"))  # type: ignore[arg-type]
    if outcome.explanation is not None:
        return summary | {"explanation": report.to_dict()}
    problem = outcome.reduced.problem
    names = source.names(Kind.VARIABLE, np.arange(len(problem.variables)))
    bounds = (list(map(finite, pair)) for pair in np.transpose(problem.proven_bounds()).tolist())
    return summary | {
        "bounds": dict(zip(names, bounds, strict=True)),
        "eliminated": source.names(Kind.VARIABLE, np.flatnonzero(~problem.survives)),
        "diagnosis": report.to_dict(),
    }
