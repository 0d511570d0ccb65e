"""Presolve, solve and postsolve in one call, as a function and as a Pyomo solver."""

import logging
import os
import shlex
import time
from dataclasses import fields
from importlib import import_module
from numbers import Real
from pathlib import Path
from typing import Any

from pyomo.common.collections import Bunch
from pyomo.common.errors import ApplicationError
from pyomo.opt import SolverFactory

from ipresolve.explain.phrases import listing
from ipresolve.formats.nl.solution import DOUBTFUL, INFEASIBLE, OUT_OF_TIME, PROVEN_INFEASIBLE
from ipresolve.formats.pyomo_multipliers import importing, load_multipliers
from ipresolve.formats.pyomo_source import Source
from ipresolve.options import RULES, Options, options_from
from ipresolve.outcome import Outcome
from ipresolve.result import presolve_model
from ipresolve.solving.answer import Answer, Inner, answer_to
from ipresolve.solving.executables import find_executable
from ipresolve.solving.fallback import Way, ways
from ipresolve.solving.request import Request
from ipresolve.solving.results import Results, attach_solution, results_of
from ipresolve.solving.through_files import Executable
from ipresolve.solving.through_pyomo import PyomoSolver
from ipresolve.warm_up import compile_before_timing, finish_compiling

_REQUESTS = [field.name for field in fields(Request)]
_logger = logging.getLogger("ipresolve")


def solve(
    model: Any,
    solver: Any = None,
    *,
    keep: Any = None,
    fallback: bool = False,
    load_solutions: bool = True,
    **keywords: Any,
) -> Any:
    """Presolve, run the solver, postsolve, and return Pyomo's results.

    `solver` is the name or path of an AMPL executable, or a Pyomo solver or its name. The solver's
    own options go in the dictionary `options`. Presolve's are keywords, as for `run`, beside
    Pyomo's `tee`, `timelimit`, `keepfiles`, `logfile` and `symbolic_solver_labels`. With
    `fallback`, a solve that fails is tried with other methods, and last on the original model.
    """
    began = time.perf_counter()
    request = _request({name: keywords.pop(name) for name in _REQUESTS if name in keywords})
    settings = options_from(keywords, [*_REQUESTS, "keep", "fallback", "load_solutions", "solver"])
    compile_before_timing(settings)
    source, outcome, answer = _first_success(
        model, solver, keep, list(ways(settings, fallback)), request
    )
    results = results_of(source, outcome, answer, time.perf_counter() - began)
    if not load_solutions:
        attach_solution(results, source, answer)
        return results
    if answer.values is not None:
        source.load(answer.values)
        load_multipliers(source, answer.multipliers)
    if answer.code >= DOUBTFUL:
        loaded = "" if answer.values is None else " Its last point is loaded."
        condition = results.solver.termination_condition
        _logger.warning(
            "The solve of %s ended as %s.%s\n%s", model.name, condition, loaded, answer.message
        )
    return results


def _first_success(
    model: Any, solver: Any, keep: Any, tried: list[Way], request: Request
) -> tuple[Source, Outcome, Answer]:
    """If none succeeds, the first try is the one that counts."""
    began = time.perf_counter()
    failures: list[Any] = []
    for way in tried:
        kept = model if way.keeps_all else keep
        left = request.after(began) if failures else request
        try:
            source, outcome, answer = _try(model, solver, kept, way.options, left)
        except ApplicationError as crash:
            failures.append(crash)
            continue
        if answer.code < INFEASIBLE or answer.code == PROVEN_INFEASIBLE:
            names = listing([other.name for other in tried[: len(failures)]])
            note = f"ipresolve: the fallback to {way.name} worked, after {names} failed.\n"
            return source, outcome, answer._replace(message=note * bool(failures) + answer.message)
        failures.append((source, outcome, answer))
        if answer.code == OUT_OF_TIME:
            break
    if isinstance(failures[0], ApplicationError):
        raise failures[0]
    source, outcome, answer = failures[0]
    names = listing([other.name for other in tried[1 : len(failures)]])
    return (
        source,
        outcome,
        answer._replace(
            message=answer.message + (names and f"\nThe fallbacks failed too: {names}.")
        ),
    )


def _try(
    model: Any, solver: Any, keep: Any, settings: Options, request: Request
) -> tuple[Source, Outcome, Answer]:
    source, outcome = presolve_model(model, keep, settings)
    finish_compiling()
    if request.tee:
        print(outcome, end="\n\n", flush=True)

    def find_inner() -> Inner:
        inner = inner_solver(solver)
        if not isinstance(inner, str):
            return PyomoSolver(inner, source)
        _refuse_misplaced(inner, request)
        return Executable(inner, source)

    return source, outcome, answer_to(outcome, find_inner, request, bool(importing(source)))


def _request(keywords: dict[str, Any]) -> Request:
    request = Request(options=dict(keywords.pop("options", None) or {}), **keywords)
    limit = request.timelimit
    if limit is not None and not (isinstance(limit, Real) and 0 < limit < 1e9):
        raise ValueError(f"timelimit must be a positive number of seconds or None, not {limit!r}")
    return request


def _refuse_misplaced(executable: str, request: Request) -> None:
    """Other solvers may have options of the same names."""
    if Path(executable).stem in ("ipopt", "pounce"):
        for name in sorted(request.options.keys() & RULES.keys()):
            raise ValueError(f"{name} is presolve's option; pass it as a keyword, not in `options`")


def inner_solver(solver: Any) -> Any:
    """The path of an executable, or a Pyomo solver object."""
    if solver == "ipresolve" or isinstance(solver, Solver):
        raise ValueError("ipresolve can't be its own inner solver")
    if isinstance(solver, str) and solver not in ("ipopt", "pounce"):
        import_module("pyomo.environ")  # It registers Pyomo's solvers.
        if solver in SolverFactory:
            return SolverFactory(solver)
    if solver is None or isinstance(solver, (str, os.PathLike)):
        return find_executable(solver)
    if not (hasattr(solver, "solve") and hasattr(solver, "options")):
        raise TypeError(
            f"solver must be a name, a path or what SolverFactory returns, not {solver!r}"
        )
    return solver


@SolverFactory.register("ipresolve", doc="Presolve in front of another solver")
class Solver:
    """Its keywords are the defaults of each `solve`. The option `solver` picks the inner one."""

    name = "ipresolve"

    def __init__(self, options: Any = None, writer_config: Any = None, **keywords: Any) -> None:
        self.options = Bunch(**dict(options or {}))
        # IDAES sets its writer's options here.
        self.config = Bunch(writer_config=dict(writer_config or {}))
        if "executable" in keywords:
            keywords["solver"] = keywords.pop("executable")
        keywords.pop("solver_io", None)
        self._keywords = keywords

    def solve(
        self, model: Any, options: Any = None, options_string: str = "", **keywords: Any
    ) -> Results:
        options = {**self.options, **dict(options or {}), **_parsed(options_string)}
        writer = {k: v for k, v in self.config.writer_config.items() if k in _REQUESTS}
        inner = {"solver": options.pop("solver")} if "solver" in options else {}
        return solve(model, options=options, **writer | self._keywords | inner | keywords)

    def available(self, exception_flag: bool = False) -> bool:
        """Whether the inner solver is."""
        try:
            inner = inner_solver(self.options.get("solver") or self._keywords.get("solver"))
        except ApplicationError:
            if exception_flag:
                raise
            return False
        return isinstance(inner, str) or bool(inner.available(exception_flag))

    def set_options(self, options: Any) -> None:
        self.options.update(_parsed(options) if isinstance(options, str) else dict(options))

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in import_module("ipresolve").__version__.split(".")[:3])

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return False

    def __enter__(self) -> "Solver":
        return self

    def __exit__(self, *exception: object) -> None:
        pass


def _parsed(text: str) -> dict[str, str]:
    if text.startswith("solver="):  # SolverFactory passes the inner solver's path unquoted.
        return {"solver": text.removeprefix("solver=")}
    return dict(word.partition("=")[::2] for word in shlex.split(text))
