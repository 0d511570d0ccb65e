"""Values that satisfy a model's equations, from whatever values it has."""

from ipresolve.solving.initialization.cold_start import ColdStart
from ipresolve.solving.initialization.driver import find_start
from ipresolve.solving.initialization.effort import Effort
from ipresolve.solving.initialization.hints import Hints
from ipresolve.solving.initialization.passes import Start

__all__ = ["ColdStart", "Effort", "Hints", "Start", "find_start"]
