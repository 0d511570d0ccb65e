"""The entry points."""

from typing import Any

from ipresolve.formats.files import PathLike
from ipresolve.formats.nl.model import build_model
from ipresolve.formats.nl.reader import read_problem
from ipresolve.garbage import collector_paused
from ipresolve.options import options_from
from ipresolve.result import Result, presolve_model
from ipresolve.warm_up import compile_before_timing, finish_compiling


def run(
    model: Any,
    tighten: bool | str = True,
    method: str | None = "d2",
    *,
    keep: Any = None,
    **options: Any,
) -> Result:
    """Presolve a Pyomo model or block, which is left as it is.

    `keep` lists variables, constraints and blocks that must survive. The other keywords are the
    fields of `Options`. An infeasible model is a result, not an exception.
    """
    settings = options_from({"tighten": tighten, "method": method, **options})
    compile_before_timing(settings)
    result = Result(*presolve_model(model, keep, settings))
    finish_compiling()
    return result


def read_nl(path: PathLike) -> Any:
    """A ConcreteModel from a text or binary .nl file, with the names in its .row and .col."""
    with collector_paused():
        return build_model(*read_problem(path))
