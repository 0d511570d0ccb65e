"""One model at many values of its inputs."""

from ipresolve.studies.sweeps.frontier import run_sweep
from ipresolve.studies.sweeps.study import Row, Study

__all__ = ["Row", "Study", "run_sweep"]
