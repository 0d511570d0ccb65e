"""The command's actions on a .nl file, which need no Pyomo model and return the exit status."""

import argparse
import json
import os
import shlex
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.common.errors import ApplicationError

from ipresolve.backends.ampl import AmplBackend
from ipresolve.backends.interface import Request
from ipresolve.backends.option_routes import Settings, pairs_in
from ipresolve.backends.process import find_executable
from ipresolve.command import UsageError
from ipresolve.explain.phrases import finite
from ipresolve.explain.report import Report
from ipresolve.formats.nl.reader import read_problem
from ipresolve.formats.nl.solution import SolFile, format_solution
from ipresolve.formats.nl.source import NlSource, stub_of
from ipresolve.formats.nl.writer import NlWriter, name_files
from ipresolve.formats.origin import LOWER_DUAL, UPPER_DUAL, Kind, Suffix
from ipresolve.nlp.symbolic import Symbolic, levers_of
from ipresolve.presolve.options import RULES, Options, Rule
from ipresolve.presolve.postsolve.multipliers import Multipliers
from ipresolve.problem.graph import Floats
from ipresolve.problem.problem import Problem
from ipresolve.problem.status import Status
from ipresolve.runtime.budget import now, within
from ipresolve.runtime.errors import ModelError
from ipresolve.runtime.files import write_atomically
from ipresolve.runtime.garbage import collector_paused
from ipresolve.runtime.progress import announce, showing_progress
from ipresolve.solving.driver import solve_job
from ipresolve.solving.job import Job
from ipresolve.solving.plan import Strategy
from ipresolve.solving.presolved import Presolved, presolve_problem
from ipresolve.studies.multiplicity.report import SearchReport
from ipresolve.studies.multiplicity.search import find_all
from ipresolve.studies.multiplicity.settings import MAX_SOLUTIONS, RootSearch
from ipresolve.studies.repair.report import RepairReport
from ipresolve.studies.repair.solver import RepairTask
from ipresolve.studies.repair.steps import run_troubleshooting


def presolve_file(arguments: argparse.Namespace, options: Options) -> int:
    """Print the table or the explanation, and write the reduced file and the report."""
    began, output = now(), arguments.output
    files: dict[Path, str] = {}
    with showing_progress(), collector_paused():
        raw, source = read_problem(arguments.model)
        _check_outputs(output, arguments.report, source)
        _mark_kept(arguments.keep, raw, source)
        with _naming_the_file(source):
            presolved = presolve_problem(raw, source, options, now() - began)
        announce("writing")
        if output is not None and presolved.explanation is None:
            files |= NlWriter(presolved.reduced, source).files(output)
        if arguments.report or arguments.json:
            report = presolved.explanation or presolved.diagnose()
        if arguments.report:
            files[arguments.report] = report.to_html()
        text = json.dumps(_summary(presolved, report, source)) if arguments.json else str(presolved)
        write_atomically(files)
    print(text)
    return int(presolved.status == "infeasible")


@contextmanager
def _naming_the_file(source: NlSource, caught: Any = ModelError) -> Iterator[None]:
    """Raise these kinds of error again as a `ModelError` that begins with the file's name."""
    try:
        yield
    except caught as error:
        raise ModelError(f"{source.paths[0]}: {error}") from None


def _check_outputs(output: Path | None, report: Path | None, source: NlSource) -> None:
    outputs = [*([output, *name_files(output)] if output else []), *([report] if report else [])]
    for path in outputs:
        if any(path.exists() and path.samefile(given) for given in source.paths):
            raise UsageError(f"{path} is part of the input; choose another name for the output")
    if output and Path(stub_of(output)).resolve() == Path(stub_of(source.paths[0])).resolve():
        raise UsageError(f"{output} would share the input's .row and .col; choose another name")
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise UsageError(f"{report} is named for two outputs; choose another name for one")


def _mark_kept(wanted: list[str], raw: Problem, source: NlSource) -> None:
    """Mark what `--keep` names. A name without an index stands for all its members."""
    unknown = set(wanted)
    for kind, table in ((Kind.VARIABLE, raw.variables), (Kind.ROW, raw.rows)) if wanted else ():
        for index, name in enumerate(source.names(kind, np.arange(len(table)))):
            if matches := {name, name.rpartition("[")[0]}.intersection(wanted):
                table["kept"][index] = True
                unknown -= matches
    if unknown:
        raise UsageError(f"{source.paths[0]} has no variable or constraint {min(unknown)} to keep")


def _summary(presolved: Presolved, report: Report, source: NlSource) -> dict[str, Any]:
    summary = {"status": presolved.status, "stats": presolved.stats.to_dict()}
    summary |= dict.fromkeys(("bounds", "eliminated", "explanation", "diagnosis"))  # type: ignore[arg-type]
    if presolved.explanation is not None:
        return summary | {"explanation": report.to_dict()}
    problem = presolved.reduced.problem
    names = source.names(Kind.VARIABLE, np.arange(len(problem.variables)))
    bounds = (list(map(finite, pair)) for pair in np.transpose(problem.proven_bounds()).tolist())
    return summary | {
        "bounds": dict(zip(names, bounds, strict=True)),
        "eliminated": source.names(Kind.VARIABLE, np.flatnonzero(~problem.survives)),
        "diagnosis": report.to_dict(),
    }


def search_file(arguments: argparse.Namespace, options: Options) -> int:
    """List all solutions of a square problem."""
    began, (raw, source) = now(), read_problem(arguments.model)
    request = Request(timelimit=options.time_limit or None)
    most = arguments.max_solutions or MAX_SOLUTIONS
    with _naming_the_file(source):
        found = find_all(RootSearch(raw, source, request, arguments.seed or 0, most, options))
    report = SearchReport(found, source, now() - began)
    print(json.dumps(report.to_dict()) if arguments.json else report)
    return int(found.is_complete and not found.points)


def troubleshoot_file(arguments: argparse.Namespace, options: Options) -> int:
    """Print a verdict on the problem, and repairs."""
    began, (raw, source) = now(), read_problem(arguments.model)
    _check_outputs(None, arguments.report, source)
    try:
        backend = AmplBackend(find_executable(None), source)
    except ApplicationError as error:
        raise UsageError(str(error)) from None
    variables = raw.variables  # A file can fix a variable only by equal bounds.
    is_fixed = variables["lower"] == variables["upper"]
    variables["start"][is_fixed], variables["fixed"] = variables["lower"][is_fixed], is_fixed
    variables["lower"][is_fixed], variables["upper"][is_fixed] = -np.inf, np.inf
    symbolic, columns = Symbolic.of(raw), np.arange(len(variables))
    request = Request(timelimit=options.time_limit)
    options = replace(options, time_limit=None, objective_cutoff=None)
    job = Job(raw, source, options, request, lambda: backend)
    task = RepairTask(job, symbolic, source, columns, levers_of(symbolic))
    with _naming_the_file(source, (ModelError, ApplicationError)), within(request.timelimit):
        found = run_troubleshooting(task)
        report = RepairReport(task, found, began)
    if arguments.report:
        report.to_html(arguments.report)
    summary, names = report.to_dict(), source.names(Kind.VARIABLE, columns)
    points = [found.solution, *found.points]
    for entry, x in zip([summary, *summary["repairs"]], points, strict=True):
        entry["values"] = None if x is None else dict(zip(names, map(finite, x), strict=True))
    print(json.dumps(summary) if arguments.json else report)
    return int(found.verdict == "infeasible")


_SWITCHES = ("tee", "keepfiles", "scale_model", *Strategy._fields)
_SOLVE_RULES = {"timelimit": Rule("", (None,), float, 1e-9)}
_SOLVE_RULES |= dict.fromkeys(_SWITCHES, Rule("", (False, True)))


def act_as_solver(words: list[str]) -> int:
    """Do `ipresolve stub -AMPL`, for AMPL and JuMP, and write stub.sol in the original space.

    AMPL takes any other exit status than 0 for a crash, so the verdict is in the file.
    """
    if not words:
        raise UsageError("-AMPL needs the stub of a .nl file")
    solver, options, request, strategy = _ampl_settings(words[1:])
    began, (raw, source) = now(), read_problem(words[0])
    job = Job(raw, source, options, request, lambda: AmplBackend(find_executable(solver), source))
    job.strategy, job.reading_seconds = strategy, now() - began
    # Leaving by an exception stops the inner solver too.
    previous = signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    try:
        next_step = f"ipresolve {shlex.quote(str(source.paths[0]))} --troubleshoot"
        with _naming_the_file(source):
            with within(request.timelimit):
                answer = solve_job(job).with_next_step(next_step)
            found = None if raw.variables["integer"].any() else answer.multipliers()
        solution = _sol_file(answer.number, answer.message, answer.values, found)
    except ApplicationError as error:
        solution = _sol_file(Status.FAILED.value, str(error), None, None)
    finally:
        signal.signal(signal.SIGTERM, previous)
    header = source.header
    text = format_solution(solution, header.options, header.rows, header.variables)
    write_atomically({Path(f"{stub_of(source.paths[0])}.sol"): text})
    return 0


def _ampl_settings(words: list[str]) -> tuple[str | None, Options, Request, Strategy]:
    """Parse the options. Unknown names, and those after `solver.`, are the inner solver's."""
    try:
        given = dict(pairs_in([*shlex.split(os.environ.get("ipresolve_options", "")), *words]))  # noqa: SIM112

        def take(rules: dict[str, Rule]) -> dict[str, Any]:
            found = {name: rules[name].parsed(given.pop(name)) for name in rules if name in given}
            return {name: rules[name].checked(name, value) for name, value in found.items()}

        # Pyomo's generic interface keeps the name `solver` for itself.
        solver = given.pop("solver", None)
        solver = given.pop("subsolver", None) or solver
        presolving, requested = take(RULES), take(_SOLVE_RULES)
        limit = presolving.pop("time_limit", None)
        requested["timelimit"] = requested.get("timelimit") or limit
        options = Options(**presolving)
    except ValueError as error:
        raise UsageError(f"in ipresolve's options: {error}") from None
    given.pop("wantsol", None)  # With -AMPL the .sol file is written anyway.
    passed_on: Settings = {key.removeprefix("solver."): value for key, value in given.items()}
    requested.setdefault("tee", True)
    switches = {name: requested.pop(name) for name in Strategy._fields if name in requested}
    return solver, options, Request(options=passed_on, **requested), Strategy(**switches)


def _sol_file(code: int, message: str, values: Floats | None, found: Multipliers | None) -> SolFile:
    message = message if message.startswith("ipresolve") else f"ipresolve: {message}"
    values = np.empty(0) if values is None else values
    if found is None:
        return SolFile(message, code, values, np.empty(0), [])
    suffixes = [
        Suffix(name, Kind.VARIABLE, np.flatnonzero(part), part[part != 0])
        for name, part in ((LOWER_DUAL, found.lower), (UPPER_DUAL, found.upper))
    ]
    message += f"\nThe multipliers meet the optimality conditions to {found.error:.1e}."
    return SolFile(message, code, values, found.rows, suffixes)
