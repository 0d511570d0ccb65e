"""The derivatives of a solution by the numbers that it was given."""

from ipresolve.studies.sensitivities.driver import SensitivityFindings, differentiate

__all__ = ["SensitivityFindings", "differentiate"]
