"""The options that IDAES keeps for Ipopt, which its `get_solver` is to give to our solvers too."""

import sys
from typing import Any

from pyomo.common.config import ConfigDict, ConfigValue
from pyomo.common.dependencies import attempt_import

from ipresolve.backends.choice import has_linear_solver, takes_ipopts_options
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
    if unusable and takes_ipopts_options(solver):
        unusable &= {"linear_solver"}
        if unusable and has_linear_solver(solver, str(options["linear_solver"]), options):
            return options
    return {name: value for name, value in options.items() if name not in unusable}


def _declare_our_solvers(idaes: Any, is_available: bool) -> None:
    """Declare entries that IDAES passes as keywords to each solver of ours that it makes."""
    if not is_available:
        return
    for ours, theirs in _COUNTERPARTS.items():
        given = idaes.cfg.value().get(ours, {})  # by the user's file of configuration
        if ours in idaes.cfg:
            del idaes.cfg[ours]
        entry = idaes.cfg.declare(ours, ConfigDict(implicit=True))
        entry.declare("defaults_from", ConfigValue(theirs, str, "whose defaults it gets"))
        entry.set_value(given)
