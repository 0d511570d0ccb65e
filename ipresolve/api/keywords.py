"""The keywords that the entry points share: their types and their checks."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from numbers import Integral, Real
from typing import IO, Any, Protocol, TypeAlias

from pyomo.common.config import ConfigDict
from pyomo.core.base import ConstraintData, VarData
from pyomo.opt import SolverResults
from typing_extensions import TypedDict

from ipresolve.backends.interface import Request
from ipresolve.formats.pyomo.source import WRITER_KEYWORDS
from ipresolve.presolve.options import (
    DerivedBounds,
    Doubletons,
    Method,
    Options,
    Tighten,
    options_from,
)
from ipresolve.runtime.files import PathLike
from ipresolve.solving.plan import Strategy

SolverOptions = Mapping[str, str | float]


class SolverObject(Protocol):
    """A solver object, as `pyomo.environ.SolverFactory` returns it."""

    @property
    def options(self) -> Mapping[str, object]: ...

    def solve(self, *args: Any, **keywords: Any) -> SolverResults: ...


SolverChoice: TypeAlias = PathLike | SolverObject | None


class RunKeywords(TypedDict, total=False):
    """The fields of `Options` that follow `tighten` and `method`."""

    safeguards: bool
    max_fill: int | None
    doubletons: Doubletons
    linear_only: bool
    derived_bounds: DerivedBounds
    max_visits: int
    feasibility_tolerance: float
    time_limit: float | None
    objective_cutoff: float | None
    max_conflicts: int
    max_shrink_trials: int


class SolveKeywords(RunKeywords, total=False):
    """The fields of `Options`, and the keywords of Pyomo's Ipopt interfaces."""

    tighten: Tighten
    method: Method
    options: SolverOptions | None
    solver_options: SolverOptions | None
    tee: bool | list[IO[str]]
    timelimit: float | None
    keepfiles: bool
    working_dir: PathLike | None
    logfile: PathLike | None
    symbolic_solver_labels: bool
    scale_model: bool
    executable: PathLike | None
    raise_exception_on_nonoptimal_result: bool
    # For Pyomo's own solvers and writer.
    suffixes: Sequence[str] | None
    report_timing: bool
    warmstart: bool
    writer_config: Mapping[str, object] | ConfigDict | None
    linear_presolve: bool
    skip_trivial_constraints: bool
    show_section_timing: bool
    file_determinism: int
    export_defined_variables: bool
    export_nonlinear_variables: Sequence[VarData] | None
    row_order: Sequence[ConstraintData] | None
    column_order: Sequence[VarData] | None


_INTERNAL_FIELDS = "for_pyomo", "logs", "wants_logs", "stall_iterations", "shares_cores"
_REQUEST_FIELDS = [field.name for field in fields(Request) if field.name not in _INTERNAL_FIELDS]
_SOLVE_ONLY = ["solver", "keep", "hold", "load_solutions", "raise_exception_on_nonoptimal_result"]
_SOLVE_ONLY += Strategy._fields
_SOLVE_ONLY += ("decompose", "partition", "overlap", "executor", "primal_links", "dual_links")
_FOR_PYOMO = ("suffixes", "report_timing", "warmstart", *WRITER_KEYWORDS)
# Pyomo's Ipopt interfaces take these, and they change nothing in its answer.
_IGNORED = {"solnfile", "use_signal_handling", "available", "select", "solver_io", "validate"}
_IGNORED |= {"threads", "timer"}


def split_keywords(keywords: Mapping[str, Any]) -> tuple[Options, Request]:
    """Split keywords into the options of presolve and the request to the solver."""
    for name in keywords.keys() & _SOLVE_ONLY:
        raise TypeError(f"{name} is a keyword of ipresolve.solve alone")
    given = {name: value for name, value in keywords.items() if name not in _IGNORED}
    writer = given.pop("writer_config", None) or {}
    writer = dict(writer.value() if hasattr(writer, "value") else writer)
    given = {name: writer[name] for name in WRITER_KEYWORDS if name in writer} | given
    options = {**(given.pop("solver_options", None) or {}), **(given.pop("options", None) or {})}
    limit = given.pop("time_limit", None)  # Pyomo's new interface spells it so.
    given["timelimit"] = given.get("timelimit") or limit
    requested = {name: given.pop(name) for name in _REQUEST_FIELDS if name in given}
    passed_on = {name: given.pop(name) for name in _FOR_PYOMO if name in given}
    requested["timelimit"] = checked_limit(requested.get("timelimit"))
    request = Request(options=options, for_pyomo=passed_on, **requested)
    return options_from(given, [*_REQUEST_FIELDS, *_SOLVE_ONLY]), request


def checked_count(value: object, name: str, least: int) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def checked_limit(limit: Any) -> float | None:
    """Return a time limit, or None for 0, as in Pyomo, and for one that no timer can hold."""
    if limit is not None and not (isinstance(limit, Real) and float(limit) >= 0):
        raise ValueError(f"timelimit must be a positive number of seconds or None, not {limit!r}")
    return float(limit) if limit and limit < 1e9 else None


def checked_settings(
    options: SolverOptions | None, timelimit: float | None, tee: bool, feasibility_tolerance: float
) -> tuple[Options, Request]:
    """Check the keywords of an entry point that takes no other option of presolve."""
    request = Request(options=dict(options or {}), timelimit=checked_limit(timelimit), tee=tee)
    return Options(feasibility_tolerance=feasibility_tolerance), request
