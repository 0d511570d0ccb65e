"""A nonlinear presolver for Pyomo. Start with `ipresolve.run(model)`."""

from ipresolve import startup as _startup  # noqa: F401
from ipresolve.api import read_nl, run
from ipresolve.errors import FormatError, InfeasibleError, ModelError
from ipresolve.options import Options
from ipresolve.result import Result
from ipresolve.solver import solve
from ipresolve.tearing import Tearing, tear

__all__ = [
    "FormatError",
    "InfeasibleError",
    "ModelError",
    "Options",
    "Result",
    "Tearing",
    "read_nl",
    "run",
    "solve",
    "tear",
]
__version__ = "0.1.0"
