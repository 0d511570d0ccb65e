"""`ipresolve stub -AMPL`: a solver for AMPL and JuMP, whose stub.sol is in the original space."""

import os
import shlex
import signal
import sys
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.common.errors import ApplicationError

from ipresolve.backends.ampl import AmplBackend
from ipresolve.backends.interface import Request
from ipresolve.backends.option_routes import Settings, pairs_in
from ipresolve.backends.process import find_executable
from ipresolve.command.arguments import UsageError
from ipresolve.formats.nl.reader import read_problem
from ipresolve.formats.nl.solution import SolFile, format_solution
from ipresolve.formats.nl.source import stub_of
from ipresolve.formats.origin import LOWER_DUAL, UPPER_DUAL, Kind, Suffix
from ipresolve.presolve.options import RULES, Options, Rule
from ipresolve.presolve.postsolve.multipliers import Multipliers
from ipresolve.problem.graph import Floats
from ipresolve.problem.status import Status
from ipresolve.runtime.budget import within
from ipresolve.runtime.clock import now
from ipresolve.runtime.errors import ModelError
from ipresolve.runtime.files import write_atomically
from ipresolve.solving.driver import solve_job
from ipresolve.solving.job import Job
from ipresolve.solving.plan import Strategy

_REQUESTS = {
    "timelimit": Rule("", (None,), float, 1e-9),
    **dict.fromkeys(
        ("tee", "keepfiles", "scale_model", *Strategy._fields), Rule("", (False, True))
    ),
}


def act_as_solver(words: list[str]) -> int:
    """AMPL takes any other exit status than 0 for a crash, so the verdict is in the file."""
    if not words:
        raise UsageError("-AMPL needs the stub of a .nl file")
    solver, options, request, strategy = _settings(words[1:])
    began, (raw, source) = now(), read_problem(words[0])
    job = Job(
        raw,
        source,
        options,
        request,
        lambda: AmplBackend(find_executable(solver), source),
        strategy,
        reading_seconds=now() - began,
    )
    # Leaving by an exception stops the inner solver too.
    previous = signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    try:
        next_step = f"ipresolve {shlex.quote(str(source.paths[0]))} --troubleshoot"
        with within(request.timelimit):
            answer = solve_job(job).with_next_step(next_step)
        found = None if raw.variables["integer"].any() else answer.multipliers()
        solution = _solution(answer.number, answer.message, answer.values, found)
    except ApplicationError as error:
        solution = _solution(Status.FAILED.value, str(error), None, None)
    except ModelError as error:
        raise ModelError(f"{source.paths[0]}: {error}") from None
    finally:
        signal.signal(signal.SIGTERM, previous)
    header = source.header
    text = format_solution(solution, header.options, header.rows, header.variables)
    write_atomically({Path(f"{stub_of(source.paths[0])}.sol"): text})
    return 0


def _settings(words: list[str]) -> tuple[str | None, Options, Request, Strategy]:
    """Names that aren't ours, or that begin with `solver.`, are the inner solver's."""
    try:
        given = dict(pairs_in([*shlex.split(os.environ.get("ipresolve_options", "")), *words]))  # noqa: SIM112

        def taken(rules: dict[str, Rule]) -> dict[str, Any]:
            found = {
                name: rule.parsed(given.pop(name)) for name, rule in rules.items() if name in given
            }
            return {name: rules[name].checked(name, value) for name, value in found.items()}

        # Pyomo's generic interface keeps the name `solver` for itself.
        solver, _ = given.pop("subsolver", None) or given.get("solver"), given.pop("solver", None)
        presolving, requested = taken(RULES), taken(_REQUESTS)
        limit = presolving.pop("time_limit", None)
        requested["timelimit"] = requested.get("timelimit") or limit
        options = Options(**presolving)
    except ValueError as error:
        raise UsageError(f"in ipresolve's options: {error}") from None
    given.pop("wantsol", None)  # With -AMPL the .sol file is written anyway.
    inner: Settings = {name.removeprefix("solver."): value for name, value in given.items()}
    requested.setdefault("tee", True)
    strategy = Strategy(
        **{name: requested.pop(name) for name in Strategy._fields if name in requested}
    )
    return solver, options, Request(options=inner, **requested), strategy


def _solution(
    number: int, message: str, values: Floats | None, found: Multipliers | None
) -> SolFile:
    message = message if message.startswith("ipresolve") else f"ipresolve: {message}"
    values = np.empty(0) if values is None else values
    if found is None:
        return SolFile(message, number, values, np.empty(0), [])
    suffixes = [
        Suffix(name, Kind.VARIABLE, np.flatnonzero(part), part[part != 0])
        for name, part in ((LOWER_DUAL, found.lower), (UPPER_DUAL, found.upper))
    ]
    message += f"\nThe multipliers meet the optimality conditions to {found.error:.1e}."
    return SolFile(message, number, values, found.rows, suffixes)
