"""Solving a problem in parts: by overlapping subproblems, or by a Schur complement."""

from ipresolve.studies.decomposition.in_parts import InParts
from ipresolve.studies.decomposition.task import Decomposition, Split

__all__ = ["Decomposition", "InParts", "Split"]
