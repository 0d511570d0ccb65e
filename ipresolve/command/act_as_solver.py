"""`ipresolve stub -AMPL`: a solver for AMPL and JuMP, whose stub.sol is in the original space."""

import os
import shlex
import signal
import sys
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.common.errors import ApplicationError

from ipresolve.command.arguments import UsageError
from ipresolve.formats.nl.reader import read_problem
from ipresolve.formats.nl.solution import FAILURE, Solution, format_solution
from ipresolve.formats.nl.source import stub_of
from ipresolve.formats.origin import LOWER_DUAL, UPPER_DUAL, Kind, Suffix
from ipresolve.presolve.options import RULES, Options, Rule
from ipresolve.presolve.postsolve.multipliers import Multipliers
from ipresolve.runtime.budget import within
from ipresolve.runtime.clock import now
from ipresolve.runtime.errors import ModelError
from ipresolve.runtime.files import write_whole
from ipresolve.solving.executables import find_executable
from ipresolve.solving.fallback import Job, Strategy
from ipresolve.solving.option_routes import pairs_in
from ipresolve.solving.request import Request
from ipresolve.solving.through_files import Executable
from ipresolve.solving.verdict import Answer
from ipresolve.studies.initialization import Task, run_with_start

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
        raw, source, options, lambda: Executable(find_executable(solver), source), strategy, began
    )
    # Leaving by an exception stops the inner solver too.
    previous = signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    try:
        with within(request.timelimit):
            attempt = run_with_start(job, lambda share: Task(raw, source, share), request)
            attempt = attempt.with_next_step(
                f"ipresolve {shlex.quote(str(source.paths[0]))} --troubleshoot"
            )
        is_smooth = not raw.variables["integer"].any()
        solution = _solution(attempt.answer, attempt.multipliers() if is_smooth else None)
    except ApplicationError as error:
        solution = _solution(Answer(FAILURE, str(error)), None)
    except ModelError as error:
        raise ModelError(f"{source.paths[0]}: {error}") from None
    finally:
        signal.signal(signal.SIGTERM, previous)
    header = source.header
    text = format_solution(solution, header.options, header.rows, header.variables)
    write_whole({Path(f"{stub_of(source.paths[0])}.sol"): text})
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
        options, requested = Options(**taken(RULES)), taken(_REQUESTS)
    except ValueError as error:
        raise UsageError(f"in ipresolve's options: {error}") from None
    given.pop("wantsol", None)  # With -AMPL the .sol file is written anyway.
    inner = {name.removeprefix("solver."): value for name, value in given.items()}
    requested.setdefault("tee", True)
    strategy = Strategy(
        **{name: requested.pop(name) for name in Strategy._fields if name in requested}
    )
    return solver, options, Request(options=inner, **requested), strategy


def _solution(answer: Answer, found: Multipliers | None) -> Solution:
    message = (
        answer.message if answer.message.startswith("ipresolve") else f"ipresolve: {answer.message}"
    )
    values = np.empty(0) if answer.values is None else answer.values
    if found is None:
        return Solution(message, answer.code, values, np.empty(0), [])
    suffixes = [
        Suffix(name, Kind.VARIABLE, np.flatnonzero(part), part[part != 0])
        for name, part in ((LOWER_DUAL, found.lower), (UPPER_DUAL, found.upper))
    ]
    message += f"\nThe multipliers meet the optimality conditions to {found.error:.1e}."
    return Solution(message, answer.code, values, found.rows, suffixes)
