"""The derivatives of a solution by the numbers that it was given."""

from ipresolve.studies.sensitivities.course import Findings, differentiate

__all__ = ["Findings", "differentiate"]
