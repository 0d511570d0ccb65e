"""`--troubleshoot`: from a .nl file to a verdict and repairs."""

import argparse
import json
from dataclasses import replace

import numpy as np
from pyomo.common.errors import ApplicationError

from ipresolve.backends.ampl import AmplBackend
from ipresolve.backends.interface import Request
from ipresolve.backends.process import find_executable
from ipresolve.command.arguments import UsageError
from ipresolve.command.presolve_file import check_outputs
from ipresolve.explain.phrases import finite
from ipresolve.formats.nl.reader import read_problem
from ipresolve.formats.origin import Kind
from ipresolve.nlp.symbolic import Symbolic, levers_of
from ipresolve.presolve.options import Options
from ipresolve.runtime.budget import within
from ipresolve.runtime.clock import now
from ipresolve.runtime.errors import ModelError
from ipresolve.solving.job import Job
from ipresolve.studies.repair import Inquiry, look_into
from ipresolve.studies.repair.inquiry import SECONDS
from ipresolve.studies.repair.report import RepairReport


def troubleshoot_file(arguments: argparse.Namespace, options: Options) -> int:
    """Return the exit status."""
    began, (raw, source) = now(), read_problem(arguments.model)
    check_outputs(None, arguments.report, source)
    try:
        inner = AmplBackend(find_executable(None), source)
    except ApplicationError as error:
        raise UsageError(str(error)) from None
    variables = raw.variables  # A file has no other way to fix one.
    is_fixed = variables["lower"] == variables["upper"]
    variables["start"][is_fixed], variables["fixed"] = variables["lower"][is_fixed], is_fixed
    variables["lower"][is_fixed], variables["upper"][is_fixed] = -np.inf, np.inf
    symbolic, everyone = Symbolic.of(raw), np.arange(len(variables))
    request = Request(timelimit=options.time_limit or SECONDS)
    job = Job(
        raw,
        source,
        replace(options, time_limit=None, objective_cutoff=None),
        request,
        lambda: inner,
    )
    inquiry = Inquiry(job, symbolic, source, everyone, levers_of(symbolic))
    try:
        with within(request.timelimit):
            found = look_into(inquiry)
            report = RepairReport(inquiry, found, began)
    except (ModelError, ApplicationError) as error:
        raise ModelError(f"{source.paths[0]}: {error}") from None
    if arguments.report:
        report.to_html(arguments.report)
    summary, names = report.to_dict(), source.names(Kind.VARIABLE, everyone)
    points = [found.solution, *found.points]
    for own, point in zip([summary, *summary["repairs"]], points, strict=True):
        own["values"] = None if point is None else dict(zip(names, map(finite, point), strict=True))
    print(json.dumps(summary) if arguments.json else report)
    return int(found.verdict == "infeasible")
