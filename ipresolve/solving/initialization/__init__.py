"""Values that satisfy a model's equations, from whatever values it has."""

from ipresolve.solving.initialization.cold_start import ColdStart, Effort, Hints
from ipresolve.solving.initialization.driver import find_start
from ipresolve.solving.initialization.inner_solver import InnerSolver
from ipresolve.solving.initialization.passes import Initialised

__all__ = ["ColdStart", "Effort", "Hints", "Initialised", "InnerSolver", "find_start"]
