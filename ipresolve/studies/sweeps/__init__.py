"""One model at many values of its inputs."""

from ipresolve.studies.sweeps.frontier import run_sweep
from ipresolve.studies.sweeps.study import PointResult, Study

__all__ = ["PointResult", "Study", "run_sweep"]
