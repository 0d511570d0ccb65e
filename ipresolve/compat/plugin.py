"""`SolverFactory("ipresolve")` in Pyomo's classic interface, with IDAES's defaults for Ipopt."""

import shlex
import sys
from collections.abc import Mapping
from importlib import import_module
from typing import Any

from pyomo.common.collections import Bunch
from pyomo.common.config import ConfigDict, ConfigValue
from pyomo.common.dependencies import attempt_import
from pyomo.common.errors import ApplicationError
from pyomo.core.base import BlockData
from pyomo.core.kernel.block import IBlock
from pyomo.opt import SolverFactory

from ipresolve.api.jobs import SolverState
from ipresolve.api.keywords import SolverChoice, SolverOptions
from ipresolve.api.pyomo_results import SolveResult
from ipresolve.api.solve import solve
from ipresolve.backends import choice
from ipresolve.backends.option_routes import Settings

_COUNTERPARTS = {"ipresolve": "ipopt", "ipresolve_v2": "ipopt_v2"}


def register_with_idaes() -> None:
    """Enter our solvers in IDAES's configuration, now or whenever someone imports IDAES."""
    attempt_import("idaes", callback=_declare_our_solvers)


def defaults_of(name: str | None, part: str = "options") -> Settings:
    """Return IDAES's defaults for a solver as they are now, since the user may change them."""
    config = getattr(sys.modules.get("idaes"), "cfg", {})
    is_known = name is not None and name in config and part in config[name]
    return dict(config[name][part].value()) if is_known else {}


def without_unusable(options: Settings, defaults: Settings, solver: Any) -> Settings:
    """Drop the defaults that this solver can't take. What the user has asked for stays."""
    unusable = {name for name, value in defaults.items() if options.get(name) == value}
    if unusable and choice.takes_ipopts_options(solver):
        unusable &= {"linear_solver"}
        if unusable and choice.has_linear_solver(solver, str(options["linear_solver"]), options):
            return options
    return {name: value for name, value in options.items() if name not in unusable}


def _declare_our_solvers(idaes: Any, is_available: bool) -> None:
    """Declare entries that IDAES passes as keywords to each solver of ours that it makes."""
    if not is_available:
        return
    for name, counterpart in _COUNTERPARTS.items():
        given = idaes.cfg.value().get(name, {})  # from the user's configuration file
        if name in idaes.cfg:
            del idaes.cfg[name]
        entry = idaes.cfg.declare(name, ConfigDict(implicit=True))
        entry.declare("defaults_from", ConfigValue(counterpart, str, "whose defaults it gets"))
        entry.set_value(given)


@SolverFactory.register("ipresolve", doc="Presolve in front of another solver")
class Solver:
    """Pyomo's solver object, whose keywords are the defaults of each `solve`."""

    name = "ipresolve"

    def __init__(
        self,
        options: SolverOptions | None = None,
        writer_config: Mapping[str, object] | None = None,
        defaults_from: str | None = None,  # IDAES passes the name of its Ipopt
        **keywords: Any,
    ) -> None:
        self.options = Bunch(**dict(options or {}))
        # IDAES sets its writer's options here.
        self.config = Bunch(writer_config=dict(writer_config or {}))
        if "executable" in keywords:
            keywords["solver"] = keywords.pop("executable")
        self._keywords, self._state = keywords, SolverState()
        defaults = defaults_of(defaults_from)
        self._inherited = {key: value for key, value in defaults.items() if key not in self.options}
        if self._inherited:
            merged = self._inherited | self.options
            self.options.update(without_unusable(merged, self._inherited, self._inner_solver))

    def solve(
        self,
        model: BlockData | IBlock,
        options: SolverOptions | None = None,
        options_string: str = "",
        **keywords: Any,
    ) -> SolveResult:
        of_call = dict(keywords.pop("solver_options", None) or {}) | dict(options or {})
        merged = {**self.options, **of_call, **parse_options(options_string)}
        writer = {"writer_config": self.config.writer_config}
        chosen = {"solver": merged.pop("solver")} if "solver" in merged else {}
        keywords = writer | self._keywords | chosen | keywords
        # IDAES sets the option `solver` only after it has made this object.
        solver = keywords.get("executable") or keywords.get("solver")
        keywords["options"] = without_unusable(merged, self._inherited, solver)
        keywords["_state"] = self._state
        return solve(model, **keywords)

    def available(self, exception_flag: bool = False) -> bool:
        """Return whether the inner solver is available."""
        return choice.is_available(self._inner_solver, exception_flag)

    def executable(self) -> str | None:
        """Return the inner solver's executable, if it has one."""
        try:
            found = choice.inner_solver(self._inner_solver)
        except ApplicationError:
            return None
        return found if isinstance(found, str) else None

    def set_executable(self, name: str | None = None, validate: bool = True) -> None:
        self.options["solver"] = name
        self.available(validate)

    def has_linear_solver(self, linear_solver: str) -> bool:
        return choice.has_linear_solver(self._inner_solver, linear_solver)

    def set_options(self, options: SolverOptions | str) -> None:
        self.options.update(parse_options(options) if isinstance(options, str) else dict(options))

    def version(self) -> tuple[int, ...]:
        return version_numbers()

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return False

    def __enter__(self) -> "Solver":
        return self

    def __exit__(self, *exception: object) -> None:
        pass

    @property
    def _inner_solver(self) -> SolverChoice:
        return self.options.get("solver") or self._keywords.get("solver")


def version_numbers() -> tuple[int, ...]:
    return tuple(int(part) for part in import_module("ipresolve").__version__.split(".")[:3])


def parse_options(text: str) -> dict[str, str]:
    if text.startswith("solver="):  # SolverFactory passes the inner solver's path unquoted.
        return {"solver": text.removeprefix("solver=")}
    return dict(word.partition("=")[::2] for word in shlex.split(text))
