"""Presolve, solve and postsolve in one call."""

import logging
import time
from typing import Any

from pyomo.opt import assert_optimal_termination

from ipresolve.formats.nl.solution import DOUBTFUL
from ipresolve.formats.pyomo_multipliers import importing, load_multipliers
from ipresolve.formats.pyomo_reader import read_model
from ipresolve.formats.pyomo_source import Source
from ipresolve.garbage import collector_paused
from ipresolve.options import Options
from ipresolve.solving.fallback import Attempt, Job, Strategy
from ipresolve.solving.inner import inner_for
from ipresolve.solving.keywords import sorted_keywords
from ipresolve.solving.request import Request
from ipresolve.solving.results import attach_solution, note_solution, results_of
from ipresolve.warm_up import compile_before_timing, finish_compiling

_logger = logging.getLogger("ipresolve")


def solve(
    model: Any,
    solver: Any = None,
    *,
    keep: Any = None,
    fallback: bool | None = None,
    newton: bool = True,
    avoid_poles: bool = True,
    load_solutions: bool = True,
    **keywords: Any,
) -> Any:
    """Presolve, run the solver, postsolve, and return Pyomo's results.

    `solver` is the name or path of an AMPL executable, or a Pyomo solver or its name. The solver's
    own options go in the dictionary `options`. Presolve's are keywords, as for `run`, beside those
    of Pyomo's Ipopt interfaces, such as `tee` and `timelimit`.

    If the solve fails, the original model is solved as it is. `fallback=True` tries other methods
    before that, and `fallback=False` tries nothing. With `newton`, a model without degrees of
    freedom starts where Newton's method leads from its values. With `avoid_poles`, the start is
    moved if a step from it would take a denominator through zero.
    """
    began = time.perf_counter()
    solver = keywords.pop("executable", None) or solver
    must_succeed = keywords.pop("raise_exception_on_nonoptimal_result", False)
    options, request = sorted_keywords(keywords)
    strategy = Strategy(None if fallback is None else bool(fallback), newton, avoid_poles)
    source, attempt = attempt_on(model, solver, keep, options, strategy, request)
    answer, multipliers = attempt.answer, attempt.multipliers() if importing(source) else None
    results = results_of(source, attempt, multipliers, time.perf_counter() - began)
    if must_succeed:
        assert_optimal_termination(results)
    if not load_solutions:
        attach_solution(results, source, answer, multipliers)
        return results
    if answer.values is not None:
        source.load(answer.values)
        load_multipliers(source, multipliers)
        note_solution(model, answer)
    if answer.code >= DOUBTFUL:
        loaded = "" if answer.values is None else " Its last point is loaded."
        condition = results.solver.termination_condition
        _logger.warning(
            "The solve of %s ended as %s.%s\n%s", source.title, condition, loaded, answer.message
        )
    return results


def attempt_on(
    model: Any, solver: Any, keep: Any, options: Options, strategy: Strategy, request: Request
) -> tuple[Source, Attempt]:
    """All of a solve but the loading, so the model is left as it is."""
    compile_before_timing(options)
    began = time.perf_counter()
    wanted = [keep, request.for_pyomo.get("export_nonlinear_variables")]
    with collector_paused():
        raw, source = read_model(model, [item for item in wanted if item is not None])
    job = Job(raw, source, options, lambda: inner_for(solver, source, request), strategy, began)
    attempt = job.run(request)
    finish_compiling()
    return source, attempt
