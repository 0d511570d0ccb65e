"""Answering to Ipopt's names in Pyomo's factories, by replacing `solve` on what they make.

What is registered never changes: only looking it up does. So IDAES and WaterTAP may register these
names again at any time, and nothing has to be put back.
"""

import os
import sys
import threading
from collections import UserDict
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from pyomo.common.errors import ApplicationError
from pyomo.core import Var
from pyomo.core.base import BlockData
from pyomo.core.kernel.block import IBlock
from pyomo.opt import TerminationCondition

from ipresolve.backends.option_routes import FILED, Settings
from ipresolve.backends.pyomo_solver import is_plain, plainly
from ipresolve.compat.plugin import Solver, defaults_of, parse_options, without_unusable
from ipresolve.compat.watertap import as_watertap_does
from ipresolve.problem.status import Status
from ipresolve.runtime.errors import ModelError
from ipresolve.solving.plan import plan_in_place_of_ipopt

_IPOPT_NAMES = ("ipopt", "ipopt_v2", "ipopt-watertap")
_FACTORIES = (
    ("pyomo.opt.base.solvers", "SolverFactory"),
    ("pyomo.opt.base.solvers", "LegacySolverFactory"),
    ("pyomo.contrib.solver.common.factory", "SolverFactory"),
)
_lock = threading.Lock()
_switched_on: set["_Switch"] = set()


def instead_of_ipopt() -> AbstractContextManager[None]:
    """Put ipresolve in front of Ipopt for [code that asks for it by name](../how-to/by-name.md).

    The names are `ipopt`, `ipopt_v2` and `ipopt-watertap`. It holds in all threads from this call
    on, or until the `with` that it is used in ends. A solver object that was made meanwhile keeps
    ipresolve in front of it.
    """
    import_module("pyomo.environ")  # It makes the factories.
    (switch := _Switch()).turn(True)
    return switch


class _Switch:
    def turn(self, is_on: bool) -> None:
        with _lock:
            (_switched_on.add if is_on else _switched_on.discard)(self)
            for module, name in _FACTORIES:
                if (factory := getattr(sys.modules.get(module), name, None)) is not None:
                    table = factory._cls.data if isinstance(factory._cls, _View) else factory._cls
                    factory._cls = _View.of(table) if _switched_on else table

    def __enter__(self) -> None:
        self.turn(True)

    def __exit__(self, *exception: object) -> None:
        self.turn(False)


class _View(UserDict[str, Any]):
    """A view of a factory's table of solvers, which passes every change on to that."""

    @classmethod
    def of(cls, table: dict[str, Any]) -> "_View":
        view = cls()
        view.data = table
        return view

    def __getitem__(self, name: str) -> Any:
        return _WrappedConstructor(self.data[name]) if name in _IPOPT_NAMES else self.data[name]


class _WrappedConstructor:
    """A constructor that puts ipresolve in front only while that is on, as IDAES may keep it."""

    def __init__(self, registered: Callable[..., Any]) -> None:
        self._registered = registered

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        solver = self._registered(*arguments, **keywords)
        if _switched_on:
            put_in_front(solver)
        return solver

    def __getattr__(self, name: str) -> Any:
        return getattr(object.__getattribute__(self, "_registered"), name)


_KNOWN_PACKAGES = ("pyomo", "watertap", "watertap_solvers")
_RAISED = (TerminationCondition.internalSolverError, TerminationCondition.invalidProblem)


def put_in_front(solver: Any) -> None:
    """Replace the `solve` of a known kind of object. Others may do anything, and are left."""
    kind, package = type(solver), type(solver).__module__.partition(".")[0]
    is_ipopt = any("ipopt" in base.__name__.lower() for base in kind.__mro__)
    if not is_ipopt or package not in _KNOWN_PACKAGES or "solve" in vars(solver):
        return
    if "watertap" in kind.__module__ or not hasattr(solver, "config"):
        solver.solve = _ClassicSolve(solver, Solver())
    elif hasattr(solver, "options"):
        solver.solve = _LegacyV2Solve(solver, Solver())
    elif plugin_v2 := sys.modules.get("ipresolve.compat.plugin_v2"):  # It needs a recent Pyomo.
        solver.solve = _V2Solve(solver, plugin_v2.SolverV2())
    if hasattr(kind, "has_linear_solver"):
        solver.has_linear_solver = partial(_plain_call, solver, "has_linear_solver")


def _plain_call(solver: Any, method: str, /, *arguments: Any, **keywords: Any) -> Any:
    with plainly():
        return getattr(type(solver), method)(solver, *arguments, **keywords)


class _ReplacedSolve:
    """The `solve` of an Ipopt object, which keeps its options, executable and other methods."""

    def __init__(self, real: Any, ours: Any) -> None:
        self.real, self.ours = real, ours
        self.ours._state.planner = plan_in_place_of_ipopt

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        rest = dict(keywords)
        models = [*arguments, *(rest.pop(name) for name in ("model", "blk") if name in rest)]
        if not is_plain() and len(models) == 1 and _is_continuous_model(models[0]):
            path = self.executable()
            # Ipopt may take what we refuse, and the script expects Pyomo's errors.
            with suppress(ModelError):
                if path is not None:
                    return self.solve(models[0], Path(path), rest)
        return _plain_call(self.real, "solve", *arguments, **keywords)

    def executable(self) -> str | None:
        return self.real.config.executable.path()

    def solve(self, model: Any, path: Path, keywords: dict[str, Any]) -> Any:
        raise NotImplementedError

    def options(self, keywords: dict[str, Any]) -> Settings:
        """Return all options, and take those of the call out of its keywords."""
        options = dict(self.real.options.items())
        for name in ("solver_options", "options"):
            options |= dict(keywords.pop(name, None) or {})
        options |= parse_options(keywords.pop("options_string", ""))
        options.pop("solver", None)  # Pyomo's Ipopt ignores it.
        return options

    def run(self, model: Any, path: Any, options: Settings, keywords: dict[str, Any]) -> Any:
        """Solve, and have Ipopt write the files that a script expects even if we didn't need it."""
        logfile = keywords.get("logfile")
        files = logfile, options.get("output_file"), options.get(f"{FILED}output_file")
        before = [(file, _file_stamp(file)) for file in files if file]
        results = self.ours.solve(model, solver=path, solver_options=options, **keywords)
        if any(_file_stamp(file) == stamp for file, stamp in before):
            plain = import_module("pyomo.solvers.plugins.solvers.IPOPT").IPOPT
            with suppress(ApplicationError, ValueError):
                ipopt = plain(executable=os.fspath(path), options=options)
                ipopt.solve(model, logfile=logfile, load_solutions=False)
        return results


class _ClassicSolve(_ReplacedSolve):
    def executable(self) -> str | None:
        return self.real.executable()

    def solve(self, model: Any, path: Any, keywords: dict[str, Any]) -> Any:
        options = self.options(keywords)
        if "watertap" in type(self.real).__module__:
            path, options = as_watertap_does(path, options)
        results = self.run(model, path, options, keywords)
        # Pyomo raises these, and a script that counts on it would go on with its old values.
        if results.solver.id == Status.BROKEN.value:
            raise ApplicationError(results.solver.message)
        if results.solver.termination_condition in _RAISED and keywords.get("load_solutions", True):
            pyomos_words = "Cannot load a SolverResults object with bad status: error\n"
            raise ValueError(pyomos_words + results.solver.message)
        return results


class _LegacyV2Solve(_ReplacedSolve):
    def solve(self, model: Any, path: Path, keywords: dict[str, Any]) -> Any:
        config = self.real.config
        writer = config.writer_config(keywords.pop("writer_config", None) or {})
        configured = {"writer_config": writer, "timelimit": config.time_limit}
        configured["working_dir"] = config.working_dir
        options = without_unusable(self.options(keywords), defaults_of("ipopt_v2"), path)
        given = {name: value for name, value in keywords.items() if value is not None}
        results = self.run(model, path, options, configured | given)
        results.solver.termination_message = results.solver.message
        return results


class _V2Solve(_ReplacedSolve):
    def solve(self, model: Any, path: Path, keywords: dict[str, Any]) -> Any:
        ours = {name: keywords.pop(name) for name in list(keywords) if name not in self.real.config}
        given = self.real.config(value=keywords, preserve_implicit=True).value()
        path, options = Path(given.pop("executable").path() or path), given.pop("solver_options")
        shared = {name: value for name, value in given.items() if name in self.ours.config}
        return self.run(model, path, options, shared | ours)


def _is_continuous_model(model: object) -> bool:
    """Return whether no integer is free. Whoever gives integers to Ipopt wants them relaxed."""
    if not isinstance(model, (BlockData, IBlock)):
        return False
    variables = model.component_data_objects(Var, active=True)
    return all(variable.fixed or variable.is_continuous() for variable in variables)


def _file_stamp(file: Any) -> tuple[int, int] | None:
    with suppress(OSError):
        return (found := os.stat(str(file).strip('"'))).st_mtime_ns, found.st_size
    return None
