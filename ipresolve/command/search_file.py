"""`--all-solutions`: from a .nl file to a list of its solutions."""

import argparse
import json
from typing import Any

import numpy as np

from ipresolve.explain.phrases import finite
from ipresolve.formats.nl.reader import read_problem
from ipresolve.formats.origin import Kind, Origin
from ipresolve.presolve.options import Options
from ipresolve.runtime.clock import now
from ipresolve.runtime.errors import ModelError
from ipresolve.solving.inner.request import Request
from ipresolve.studies.multiplicity import Found, Search, find_all
from ipresolve.studies.multiplicity.settings import MAX_SOLUTIONS
from ipresolve.studies.multiplicity.text import describe


def search_file(arguments: argparse.Namespace, options: Options) -> int:
    """Return the exit status."""
    began = now()
    raw, source = read_problem(arguments.model)
    request = Request(timelimit=options.time_limit or None)
    most = arguments.max_solutions or MAX_SOLUTIONS
    try:
        found = find_all(Search(raw, source, request, arguments.seed or 0, most, options))
    except ModelError as error:
        raise ModelError(f"{source.paths[0]}: {error}") from None
    text = describe(found, source, now() - began)
    print(json.dumps(_summary(found, source, text)) if arguments.json else text)
    return int(found.is_complete and not found.points)


def _summary(found: Found, origin: Origin, text: str) -> dict[str, Any]:
    names = origin.names(Kind.VARIABLE, np.arange(len(found.is_unknown)))
    solutions = [
        {"verified": is_verified, "values": dict(zip(names, map(finite, values), strict=True))}
        for values, is_verified, _ in found.points
    ]
    explanation = found.proof and found.proof.to_dict()
    summary = text.partition("\n\n")[0].replace("\n", " ")
    return {
        "complete": found.is_complete,
        "summary": summary,
        "solutions": solutions,
        "explanation": explanation,
    }
