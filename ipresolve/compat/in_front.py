"""What takes the place of `solve` on one of Pyomo's or WaterTAP's objects for Ipopt.

The object stays the real one, with its options, its executable and all its other methods.
"""

import os
import sys
from contextlib import suppress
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
from ipresolve.compat.idaes_defaults import defaults_of, without_unusable
from ipresolve.compat.plugin import Solver, parsed
from ipresolve.compat.watertap import as_watertap_does
from ipresolve.problem.status import Status
from ipresolve.runtime.errors import ModelError
from ipresolve.solving.plan import plan_in_place_of_ipopt

_MAKERS = ("pyomo", "watertap", "watertap_solvers")
_ERRORS = (TerminationCondition.internalSolverError, TerminationCondition.invalidProblem)


def put_in_front(solver: Any) -> None:
    """Replace the `solve` of a known kind of object. Others may do anything, and are left."""
    kind = type(solver)
    is_ipopt = any("ipopt" in base.__name__.lower() for base in kind.__mro__)
    if not is_ipopt or kind.__module__.partition(".")[0] not in _MAKERS or "solve" in vars(solver):
        return
    if "watertap" in kind.__module__:
        solver.solve = _OfWaterTap(solver)
    elif not hasattr(solver, "config"):
        solver.solve = _OfIpopt(solver)
    elif hasattr(solver, "options"):
        solver.solve = _OfLegacyV2(solver)
    elif "ipresolve.compat.plugin_v2" in sys.modules:  # It needs a recent Pyomo.
        solver.solve = _OfV2(solver)
    if hasattr(kind, "has_linear_solver"):
        solver.has_linear_solver = partial(_plain_call, solver, "has_linear_solver")


def _plain_call(solver: Any, method: str, /, *arguments: Any, **keywords: Any) -> Any:
    with plainly():
        return getattr(type(solver), method)(solver, *arguments, **keywords)


class _InFront:
    def __init__(self, real: Any) -> None:
        self.real, self.ours = real, self.new_solver()
        self.ours._caller.planner = plan_in_place_of_ipopt

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        rest = dict(keywords)
        models = [*arguments, *(rest.pop(name) for name in ("model", "blk") if name in rest)]
        if not is_plain() and len(models) == 1 and _is_for_us(models[0]):
            path = self.executable()
            # Ipopt may take what we refuse, and the script expects Pyomo's errors.
            with suppress(ModelError):
                if path is not None:
                    return self.solve(models[0], Path(path), rest)
        return _plain_call(self.real, "solve", *arguments, **keywords)

    def new_solver(self) -> Any:
        return Solver()

    def executable(self) -> str | None:
        return self.real.executable()

    def solve(self, model: Any, path: Path, keywords: dict[str, Any]) -> Any:
        raise NotImplementedError

    def options(self, keywords: dict[str, Any]) -> Settings:
        """Return all options, and take those of the call out of its keywords."""
        options = dict(self.real.options.items())
        for name in ("solver_options", "options"):
            options |= dict(keywords.pop(name, None) or {})
        options |= parsed(keywords.pop("options_string", ""))
        options.pop("solver", None)  # Pyomo's Ipopt ignores it.
        return options

    def run(self, model: Any, inner: Any, options: Settings, keywords: dict[str, Any]) -> Any:
        """Solve, and have Ipopt write the files that a script expects even if we didn't need it."""
        logfile = keywords.get("logfile")
        files = logfile, options.get("output_file"), options.get(f"{FILED}output_file")
        before = [(file, _stamp(file)) for file in files if file]
        results = self.ours.solve(model, solver=inner, solver_options=options, **keywords)
        if any(_stamp(file) == stamp for file, stamp in before):
            plain = import_module("pyomo.solvers.plugins.solvers.IPOPT").IPOPT
            with suppress(ApplicationError, ValueError):
                plain(executable=os.fspath(inner), options=options).solve(
                    model, logfile=logfile, load_solutions=False
                )
        return results


class _OfIpopt(_InFront):
    def solve(self, model: Any, path: Path, keywords: dict[str, Any]) -> Any:
        inner, options = self.adapted(path, self.options(keywords))
        results = self.run(model, inner, options, keywords)
        # Pyomo raises these, and a script that counts on it would go on with its old values.
        if results.solver.id == Status.BROKEN.value:
            raise ApplicationError(results.solver.message)
        if results.solver.termination_condition in _ERRORS and keywords.get("load_solutions", True):
            raise ValueError(
                "Cannot load a SolverResults object with bad status: error\n"
                + results.solver.message
            )
        return results

    def adapted(self, path: Path, options: Settings) -> tuple[os.PathLike[str], Settings]:
        return path, options


class _OfWaterTap(_OfIpopt):
    def adapted(self, path: Path, options: Settings) -> tuple[os.PathLike[str], Settings]:
        return as_watertap_does(path, options)


class _OfLegacyV2(_InFront):
    def executable(self) -> str | None:
        return self.real.config.executable.path()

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


class _OfV2(_InFront):
    def new_solver(self) -> Any:
        return import_module("ipresolve.compat.plugin_v2").SolverV2()

    def executable(self) -> str | None:
        return self.real.config.executable.path()

    def solve(self, model: Any, path: Path, keywords: dict[str, Any]) -> Any:
        ours = {name: keywords.pop(name) for name in list(keywords) if name not in self.real.config}
        given = self.real.config(value=keywords, preserve_implicit=True).value()
        path, options = Path(given.pop("executable").path() or path), given.pop("solver_options")
        shared = {name: value for name, value in given.items() if name in self.ours.config}
        return self.run(model, path, options, shared | ours)


def _is_for_us(model: object) -> bool:
    """Return whether it is continuous. Whoever gives integers to Ipopt wants them relaxed."""
    if not isinstance(model, (BlockData, IBlock)):
        return False
    variables = model.component_data_objects(Var, active=True)
    return all(variable.fixed or variable.is_continuous() for variable in variables)


def _stamp(file: Any) -> tuple[int, int] | None:
    with suppress(OSError):
        return (found := os.stat(str(file).strip('"'))).st_mtime_ns, found.st_size
    return None
