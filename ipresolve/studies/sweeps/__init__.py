"""One model at many values of its inputs."""

from ipresolve.studies.sweeps.course import run_sweep
from ipresolve.studies.sweeps.task import Row, Task

__all__ = ["Row", "Task", "run_sweep"]
