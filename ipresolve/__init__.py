"""A nonlinear presolver for Pyomo. Start with `ipresolve.run(model)`."""

from ipresolve import startup as _startup  # noqa: F401
from ipresolve.api import run
from ipresolve.errors import InfeasibleError, ModelError
from ipresolve.options import Options
from ipresolve.result import Result

__all__ = ["InfeasibleError", "ModelError", "Options", "Result", "run"]
__version__ = "0.1.0"
