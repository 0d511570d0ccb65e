"""Presolve, solve and postsolve in one call, as a function and as a Pyomo solver."""

import logging
import shlex
import time
from collections.abc import Iterator
from dataclasses import fields
from functools import partial
from importlib import import_module
from numbers import Real
from typing import Any, cast

from pyomo.common.collections import Bunch
from pyomo.common.errors import ApplicationError
from pyomo.core import Constraint
from pyomo.opt import SolverFactory

from ipresolve.formats.nl.solution import DOUBTFUL
from ipresolve.formats.pyomo_multipliers import importing, load_multipliers
from ipresolve.formats.pyomo_source import Source
from ipresolve.options import options_from
from ipresolve.result import presolve_model
from ipresolve.solving.answer import answer_to
from ipresolve.solving.fallback import Attempt, Way, first_success, ways
from ipresolve.solving.inner import inner_for, inner_solver
from ipresolve.solving.request import Request
from ipresolve.solving.results import Results, attach_solution, results_of
from ipresolve.warm_up import compile_before_timing, finish_compiling

_REQUESTS = [field.name for field in fields(Request) if field.name != "for_pyomo"]
_OWN = ("solver", "keep", "fallback", "avoid_poles", "load_solutions")
_FOR_PYOMO = (
    "suffixes",
    "report_timing",
    "warmstart",
    "export_defined_variables",
    "file_determinism",
    "skip_trivial_constraints",
)
_logger = logging.getLogger("ipresolve")


def solve(
    model: Any,
    solver: Any = None,
    *,
    keep: Any = None,
    fallback: bool = False,
    avoid_poles: bool = True,
    load_solutions: bool = True,
    **keywords: Any,
) -> Any:
    """Presolve, run the solver, postsolve, and return Pyomo's results.

    `solver` is the name or path of an AMPL executable, or a Pyomo solver or its name. The solver's
    own options go in the dictionary `options`. Presolve's are keywords, as for `run`, beside
    Pyomo's `tee`, `timelimit`, `keepfiles`, `logfile` and `symbolic_solver_labels`. With
    `fallback`, a solve that fails is tried with other methods, and last on the original model.
    With `avoid_poles`, the start is moved if a step from it would take a denominator through zero.
    """
    began = time.perf_counter()
    request = _take_request(keywords)
    settings = options_from(keywords, [*_REQUESTS, *_OWN])
    if settings.time_limit is not None and settings.tighten != "strong":
        raise ValueError('time_limit is for tighten="strong"; the solver\'s limit is timelimit')
    compile_before_timing(settings)
    tried = ways(settings, keep, _constraints(model), fallback=fallback, avoid_poles=avoid_poles)
    outcome, answer = first_success(partial(_attempt, model, solver), tried, request)
    source = cast(Source, outcome.names)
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


def _constraints(model: Any) -> Iterator[Any]:
    """Keeping the whole model would hand the solver its fixed variables too, as unknowns."""
    yield from model.component_data_objects(Constraint, active=True)


def _attempt(model: Any, solver: Any, way: Way, request: Request) -> Attempt:
    source, outcome = presolve_model(model, way.keep, way.options)
    finish_compiling()
    if request.tee:
        print(outcome, end="\n\n", flush=True)
    find_inner = partial(inner_for, solver, source, request)
    answer = answer_to(outcome, find_inner, request, bool(importing(source)), way.avoids_poles)
    return Attempt(outcome, answer)


def _take_request(keywords: dict[str, Any]) -> Request:
    """Of IDAES's `writer_config`, only what we have a keyword for applies."""
    writer = dict(keywords.pop("writer_config", None) or {})
    own = {name: writer[name] for name in _REQUESTS if name in writer}
    own |= {name: keywords.pop(name) for name in _REQUESTS if name in keywords}
    passed_on = {name: keywords.pop(name) for name in _FOR_PYOMO if name in keywords}
    request = Request(options=dict(own.pop("options", None) or {}), for_pyomo=passed_on, **own)
    limit = request.timelimit
    if limit is not None and not (isinstance(limit, Real) and 0 < limit < 1e9):
        raise ValueError(f"timelimit must be a positive number of seconds or None, not {limit!r}")
    return request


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
        writer = {"writer_config": self.config.writer_config}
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
