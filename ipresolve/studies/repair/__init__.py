"""An answer for a model that doesn't solve: a point, a proof or a suspect, and repairs."""

from ipresolve.studies.repair.steps import Findings, look_into
from ipresolve.studies.repair.task import Task

__all__ = ["Findings", "Task", "look_into"]
