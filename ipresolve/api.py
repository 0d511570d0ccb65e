"""The entry point."""

import functools
import time
from typing import Any

from pyomo.common.gc_manager import PauseGC
from pyomo.core import ConcreteModel, Constraint, Var, log

from ipresolve.formats.pyomo_reader import read_model
from ipresolve.jit import has_compiled
from ipresolve.options import Options, options_from
from ipresolve.outcome import outcome_of
from ipresolve.result import Result


def run(
    model: Any, tighten: bool = True, method: str | None = "d2", *, keep: Any = None, **options: Any
) -> Result:
    """Presolve a Pyomo model or block, which is left as it is.

    `keep` lists variables, constraints and blocks that must survive. The other keywords are the
    fields of `Options`. An infeasible model is a result, not an exception.
    """
    settings = options_from({"tighten": tighten, "method": method, **options})
    result = _run(model, keep, settings)
    if has_compiled():
        _compile_the_rest()
    return result


def _run(model: Any, keep: Any, settings: Options) -> Result:
    began = time.perf_counter()
    with PauseGC():
        raw, source = read_model(model, keep)
    return Result(source, outcome_of(raw, source, settings, began))


@functools.cache
def _compile_the_rest() -> None:
    """Use every kernel, so that no later run has to stop and compile one."""
    model = ConcreteModel()
    model.x = Var(initialize=1)
    model.y = Var()
    model.z = Var(initialize=1)
    model.row = Constraint(expr=model.y == log(model.x) + model.z)
    result = _run(model, None, Options(method="gr"))
    result.reduced_var(model.x)
    result.postsolve()
    model.y.setub(-1)
    model.x.setlb(1)
    model.z.setlb(0)
    _run(model, None, Options())
