"""The derivatives of a solution by its inputs: fixed variables and parameters."""

from ipresolve.studies.sensitivities.driver import SensitivityFindings, differentiate

__all__ = ["SensitivityFindings", "differentiate"]
