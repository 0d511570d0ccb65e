"""What the user's word for an inner solver stands for."""

import os
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from pyomo.common.errors import ApplicationError
from pyomo.opt import SolverFactory

from ipresolve.backends.ampl import AmplBackend
from ipresolve.backends.interface import Backend, Request
from ipresolve.backends.linear_solvers import runs_with
from ipresolve.backends.option_routes import Settings, family_of
from ipresolve.backends.process import find_executable
from ipresolve.backends.pyomo_solver import PyomoBackend
from ipresolve.formats.origin import Origin
from ipresolve.formats.pyomo.source import Source
from ipresolve.presolve.options import RULES

_OURS = ("ipresolve", "ipresolve_v2")
_KNOWN_EXECUTABLES = ("ipopt", "pounce")


def inner_solver(solver: Any) -> Any:
    """Return the path of an executable, or a Pyomo solver object."""
    if (solver if isinstance(solver, str) else getattr(solver, "name", None)) in _OURS:
        raise ValueError("ipresolve can't be its own inner solver")
    if isinstance(solver, str) and solver not in _KNOWN_EXECUTABLES:
        import_module("pyomo.environ")  # It registers Pyomo's solvers.
        if solver in SolverFactory:
            return SolverFactory(solver)
    if solver is None or isinstance(solver, (str, os.PathLike)):
        return find_executable(solver)
    if not (hasattr(solver, "solve") and hasattr(solver, "options")):
        raise TypeError(
            f"solver must be a name, a path or from pyomo.environ.SolverFactory, not {solver!r}"
        )
    return solver


def is_available(solver: Any, must_be: bool) -> bool:
    try:
        inner = inner_solver(solver)
    except ApplicationError:
        if must_be:
            raise
        return False
    return isinstance(inner, str) or bool(inner.available(must_be))


def is_ipopt(solver: Any) -> bool:
    inner = inner_solver(solver) if is_available(solver, False) else None
    return isinstance(inner, str) and family_of(Path(inner).stem) == "ipopt"


def takes_ipopts_options(solver: Any) -> bool:
    """Return whether a solver takes Ipopt's options. One that is missing is assumed to."""
    try:
        inner = inner_solver(solver)
    except ApplicationError:
        return True
    name = Path(inner).stem if isinstance(inner, str) else str(getattr(inner, "name", ""))
    return family_of(name) is not None


def has_linear_solver(solver: Any, name: str, options: Settings | None = None) -> bool:
    return is_ipopt(solver) and runs_with(inner_solver(solver), name, options or {})


def as_executable(inner: Any, origin: Origin, request: Request) -> tuple[AmplBackend, Request]:
    """Return a backend for problems of our own making, with the options of Pyomo's Ipopt."""
    if isinstance(inner, AmplBackend):
        return AmplBackend(inner.path, origin), request
    path = inner.speaks_ipopt and hasattr(inner.solver, "executable") and inner.solver.executable()
    if not path:
        raise ApplicationError(f"the solver {inner.name} is no AMPL executable")
    options = dict(inner.solver.options) | request.options
    return AmplBackend(str(path), origin), replace(request, options=options)


def backend_for(solver: Any, source: Source, request: Request) -> Backend:
    inner = inner_solver(solver)
    if not isinstance(inner, str):
        return PyomoBackend(inner, source)
    # Other solvers may have options of the same names as ours.
    if Path(inner).stem in _KNOWN_EXECUTABLES and (ours := request.options.keys() & RULES.keys()):
        raise ValueError(
            f"{min(ours)} is presolve's option; pass it as a keyword, not in `options`"
        )
    origin = solver.origin_for(source) if hasattr(solver, "origin_for") else source
    return AmplBackend(inner, origin)
