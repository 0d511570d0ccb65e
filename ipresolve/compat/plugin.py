"""`SolverFactory("ipresolve")`, in the interface that most Pyomo and IDAES code uses."""

import shlex
from collections.abc import Mapping
from importlib import import_module
from typing import Any

from pyomo.common.collections import Bunch
from pyomo.common.errors import ApplicationError
from pyomo.core.base import BlockData
from pyomo.core.kernel.block import IBlock
from pyomo.opt import SolverFactory

from ipresolve.api.jobs import Caller
from ipresolve.api.keywords import SolverChoice, SolverOptions
from ipresolve.api.pyomo_results import SolveResult
from ipresolve.api.solve import solve
from ipresolve.backends.choice import has_linear_solver, inner_solver, is_available
from ipresolve.compat.idaes_defaults import defaults_of, without_unusable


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
        self._keywords, self._caller = keywords, Caller()
        defaults = defaults_of(defaults_from)
        self._inherited = {key: value for key, value in defaults.items() if key not in self.options}
        if self._inherited:
            self.options.update(self._usable(self._inherited | self.options, self._inner))

    def solve(
        self,
        model: BlockData | IBlock,
        options: SolverOptions | None = None,
        options_string: str = "",
        **keywords: Any,
    ) -> SolveResult:
        later = dict(keywords.pop("solver_options", None) or {}) | dict(options or {})
        merged = {**self.options, **later, **parsed(options_string)}
        writer = {"writer_config": self.config.writer_config}
        inner = {"solver": merged.pop("solver")} if "solver" in merged else {}
        keywords = writer | self._keywords | inner | keywords
        # IDAES sets the option `solver` only after it has made this object.
        merged = self._usable(merged, keywords.get("executable") or keywords.get("solver"))
        keywords["_caller"] = self._caller
        return solve(model, options=merged, **keywords)

    def available(self, exception_flag: bool = False) -> bool:
        """Return whether the inner solver is available."""
        return is_available(self._inner, exception_flag)

    def executable(self) -> str | None:
        """Return the inner solver's executable, if it has one."""
        try:
            inner = inner_solver(self._inner)
        except ApplicationError:
            return None
        return inner if isinstance(inner, str) else None

    def set_executable(self, name: str | None = None, validate: bool = True) -> None:
        self.options["solver"] = name
        self.available(validate)

    def has_linear_solver(self, linear_solver: str) -> bool:
        return has_linear_solver(self._inner, linear_solver)

    def set_options(self, options: SolverOptions | str) -> None:
        self.options.update(parsed(options) if isinstance(options, str) else dict(options))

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

    def _usable(self, options: dict[str, Any], inner: SolverChoice) -> dict[str, Any]:
        return without_unusable(options, self._inherited, inner)

    @property
    def _inner(self) -> SolverChoice:
        return self.options.get("solver") or self._keywords.get("solver")


def version_numbers() -> tuple[int, ...]:
    return tuple(int(part) for part in import_module("ipresolve").__version__.split(".")[:3])


def parsed(text: str) -> dict[str, str]:
    if text.startswith("solver="):  # SolverFactory passes the inner solver's path unquoted.
        return {"solver": text.removeprefix("solver=")}
    return dict(word.partition("=")[::2] for word in shlex.split(text))
