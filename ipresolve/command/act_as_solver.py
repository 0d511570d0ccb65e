"""`ipresolve stub -AMPL`: a solver for AMPL and JuMP, whose stub.sol is in the original space."""

import os
import shlex
import signal
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.common.errors import ApplicationError

from ipresolve.command.arguments import UsageError
from ipresolve.command.presolve_file import presolved
from ipresolve.formats.files import write_whole
from ipresolve.formats.nl.reader import read_problem
from ipresolve.formats.nl.solution import FAILURE, Solution, format_solution
from ipresolve.formats.nl.source import stub_of
from ipresolve.formats.origin import LOWER_DUAL, UPPER_DUAL, Kind, Suffix
from ipresolve.options import RULES, Options, Rule
from ipresolve.solving.answer import Answer, answer_to
from ipresolve.solving.executables import find_executable
from ipresolve.solving.fallback import Attempt, Way, first_success, ways
from ipresolve.solving.request import Request
from ipresolve.solving.through_files import Executable

_STRATEGY = {"fallback": False, "avoid_poles": True}
_REQUESTS = {
    "timelimit": Rule("", (None,), float, 1e-9),
    **dict.fromkeys(("tee", "keepfiles", "scale_model", *_STRATEGY), Rule("", (False, True))),
}


def act_as_solver(words: list[str]) -> int:
    """AMPL takes any other exit status than 0 for a crash, so the verdict is in the file."""
    if not words:
        raise UsageError("-AMPL needs the stub of a .nl file")
    solver, options, request, strategy = _settings(words[1:])
    raw, source = read_problem(words[0])

    def attempt(way: Way, request: Request) -> Attempt:
        problem = raw.copy()
        for table in (problem.variables, problem.rows) if way.keep else ():
            table["kept"] = True
        outcome = presolved(problem, source, way.options, time.perf_counter())
        if request.tee:
            print(outcome, end="\n\n", flush=True)
        is_smooth = not raw.variables["integer"].any()
        return Attempt(
            outcome,
            answer_to(
                outcome,
                lambda: Executable(find_executable(solver), source),
                request,
                is_smooth,
                way.avoids_poles,
            ),
        )

    # Leaving by an exception stops the inner solver too.
    previous = signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    try:
        answer = first_success(attempt, ways(options, False, True, **strategy), request).answer
    except ApplicationError as error:
        answer = Answer(FAILURE, str(error))
    finally:
        signal.signal(signal.SIGTERM, previous)
    header = source.header
    text = format_solution(_solution(answer), header.options, header.rows, header.variables)
    write_whole({Path(f"{stub_of(source.paths[0])}.sol"): text})
    return 0


def _settings(words: list[str]) -> tuple[str | None, Options, Request, dict[str, bool]]:
    """Names that aren't ours, or that begin with `solver.`, are the inner solver's."""
    try:
        given = dict(_pairs([*shlex.split(os.environ.get("ipresolve_options", "")), *words]))  # noqa: SIM112

        def taken(rules: dict[str, Rule]) -> dict[str, Any]:
            found = {
                name: rule.parsed(given.pop(name)) for name, rule in rules.items() if name in given
            }
            return {name: rules[name].checked(name, value) for name, value in found.items()}

        # Pyomo's generic interface keeps the name `solver` for itself.
        solver, _ = given.pop("subsolver", None) or given.get("solver"), given.pop("solver", None)
        options, requested = Options(**taken(RULES)), taken(_REQUESTS)
    except ValueError as error:
        raise UsageError(f"in ipresolve's options: {error}") from None
    given.pop("wantsol", None)  # With -AMPL the .sol file is written anyway.
    inner = {name.removeprefix("solver."): value for name, value in given.items()}
    requested.setdefault("tee", True)
    strategy = {name: requested.pop(name, default) for name, default in _STRATEGY.items()}
    return solver, options, Request(options=inner, **requested), strategy


def _pairs(words: list[str]) -> Iterator[tuple[str, str]]:
    """AMPL allows `name=value`, `name = value` and `name value`."""
    remaining = iter(words)
    for word in remaining:
        name, _, value = word.partition("=")
        while not value:
            if (following := next(remaining, None)) is None:
                raise ValueError(f"{name} has no value")
            value = following.removeprefix("=")
        yield name, value


def _solution(answer: Answer) -> Solution:
    message = (
        answer.message if answer.message.startswith("ipresolve") else f"ipresolve: {answer.message}"
    )
    values, found = np.empty(0) if answer.values is None else answer.values, answer.multipliers
    if found is None:
        return Solution(message, answer.code, values, np.empty(0), [])
    suffixes = [
        Suffix(name, Kind.VARIABLE, np.flatnonzero(part), part[part != 0])
        for name, part in ((LOWER_DUAL, found.lower), (UPPER_DUAL, found.upper))
    ]
    message += f"\nThe multipliers meet the optimality conditions to {found.error:.1e}."
    return Solution(message, answer.code, values, found.rows, suffixes)
