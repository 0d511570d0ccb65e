"""Solving a problem in parts: by overlapping subproblems, or by a Schur complement."""

from ipresolve.studies.decomposition.division import Decomposition, DecompositionSpec
from ipresolve.studies.decomposition.in_parts import InParts

__all__ = ["Decomposition", "DecompositionSpec", "InParts"]
