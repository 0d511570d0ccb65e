"""A nonlinear presolver for Pyomo. Start with `ipresolve.solve` or `ipresolve.run`."""

import ipresolve.compat.startup as _startup  # noqa: F401  # isort: skip
from ipresolve.api.check import Caution, Check, check
from ipresolve.api.find_solutions import Solution, Solutions, find_solutions
from ipresolve.api.graph import Graph, Partition, graph
from ipresolve.api.initialize import Initialization, initialize
from ipresolve.api.pyomo_results import SolveResult
from ipresolve.api.read_nl import read_nl
from ipresolve.api.result import Result
from ipresolve.api.run import run
from ipresolve.api.sensitivity import Sensitivity, sensitivity
from ipresolve.api.solve import solve
from ipresolve.api.sweep import Sweep, sweep
from ipresolve.api.tear import Tearing, tear
from ipresolve.api.troubleshoot import Troubleshooting, troubleshoot
from ipresolve.compat.ipopt_names import instead_of_ipopt
from ipresolve.presolve.options import Options
from ipresolve.runtime.errors import FormatError, InfeasibleError, ModelError, WorkerError

__all__ = [
    "Caution",
    "Check",
    "FormatError",
    "Graph",
    "InfeasibleError",
    "Initialization",
    "ModelError",
    "Options",
    "Partition",
    "Result",
    "Sensitivity",
    "Solution",
    "Solutions",
    "SolveResult",
    "Sweep",
    "Tearing",
    "Troubleshooting",
    "WorkerError",
    "check",
    "find_solutions",
    "graph",
    "initialize",
    "instead_of_ipopt",
    "read_nl",
    "run",
    "sensitivity",
    "solve",
    "sweep",
    "tear",
    "troubleshoot",
]
__version__ = "0.1.0"


def __getattr__(name: str) -> object:
    """IDAES is slow to import, and optional."""
    if name == "idaes":
        return __import__("ipresolve.idaes", fromlist=[name])
    raise AttributeError(f"module 'ipresolve' has no attribute {name!r}")
