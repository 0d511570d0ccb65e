"""A nonlinear presolver for Pyomo. Start with `ipresolve.run(model)`."""

from ipresolve import startup as _startup  # noqa: F401
from ipresolve.api import read_nl, run
from ipresolve.errors import FormatError, InfeasibleError, ModelError
from ipresolve.options import Options
from ipresolve.result import Result
from ipresolve.solver import solve

__all__ = [
    "FormatError",
    "InfeasibleError",
    "ModelError",
    "Options",
    "Result",
    "read_nl",
    "run",
    "solve",
]
__version__ = "0.1.0"
