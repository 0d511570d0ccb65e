"""`--all-solutions`: from a .nl file to a list of its solutions."""

import argparse
import json

from ipresolve.backends.interface import Request
from ipresolve.formats.nl.reader import read_problem
from ipresolve.presolve.options import Options
from ipresolve.runtime.clock import now
from ipresolve.runtime.errors import ModelError
from ipresolve.studies.multiplicity import RootSearch, find_all
from ipresolve.studies.multiplicity.report import SearchReport
from ipresolve.studies.multiplicity.settings import MAX_SOLUTIONS


def search_file(arguments: argparse.Namespace, options: Options) -> int:
    """Return the exit status."""
    began = now()
    raw, source = read_problem(arguments.model)
    request = Request(timelimit=options.time_limit or None)
    most = arguments.max_solutions or MAX_SOLUTIONS
    try:
        found = find_all(RootSearch(raw, source, request, arguments.seed or 0, most, options))
    except ModelError as error:
        raise ModelError(f"{source.paths[0]}: {error}") from None
    report = SearchReport(found, source, now() - began)
    print(json.dumps(report.to_dict()) if arguments.json else report)
    return int(found.is_complete and not found.points)
