"""The options that IDAES keeps for Ipopt. It is never imported for them."""

import sys
import traceback
from typing import Any

from ipresolve.backends.choice import has_linear_solver, takes_ipopts_options
from ipresolve.backends.interface import Settings

_THEIRS = {"ipresolve": "ipopt", "ipresolve_v2": "ipopt_v2"}


def defaults_for(name: str, part: str = "options") -> Settings:
    """As they are now, since the user may change them."""
    config = getattr(sys.modules.get("idaes"), "cfg", {})
    return dict(config[name][part].value()) if name in config and part in config[name] else {}


def inherited(part: str = "options") -> Settings:
    """For a solver of ours that IDAES is making, as in `get_solver`, and else nothing.

    IDAES has no hook for this, and may be imported after us, so we look at who is calling.
    """
    if (module := sys.modules.get("idaes.core.solvers.config")) is None:
        return {}
    config, code = sys.modules["idaes"].cfg, module.SolverWrapper.__call__.__code__
    for frame, _ in traceback.walk_stack(sys._getframe()):
        if frame.f_code is code:
            wrapper = frame.f_locals["self"]
            name = config.default_solver if wrapper.name == "default" else wrapper.name
            if name in _THEIRS and (config.use_idaes_solver_config or not wrapper.registered):
                return defaults_for(_THEIRS[name], part)
    return {}


def without_unusable(options: Settings, defaults: Settings, solver: Any) -> Settings:
    """Only a default is dropped. What the user has asked for is the solver's to refuse."""
    idle = {name for name, value in defaults.items() if options.get(name) == value}
    if idle and takes_ipopts_options(solver):
        idle &= {"linear_solver"}
        if idle and has_linear_solver(solver, str(options["linear_solver"]), options):
            return options
    return {name: value for name, value in options.items() if name not in idle}
