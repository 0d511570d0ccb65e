"""Values that satisfy a model's equations, from whatever values it has."""

from ipresolve.studies.initialization.around_solve import run_with_start
from ipresolve.studies.initialization.passes import find_start
from ipresolve.studies.initialization.task import Task

__all__ = ["Task", "find_start", "run_with_start"]
