"""Telling a broken installation from a hard model."""

import re

from pyomo.common.errors import ApplicationError

from ipresolve.nlp.external.library import MissingFunction, find_function
from ipresolve.problem.problem import Problem

# What a shell or the system's loader returns when it can't run a program.
_NOT_RUN = (126, 127, 0xC0000135, 0xC000007B)
_COMPLAINT = re.compile(
    r"^.*(Unknown keyword|OPTION_INVALID|Invalid option encountered|DYNAMIC_LIBRARY_FAILURE"
    r"|Library loading failure|failed to set|Library not loaded|Cannot load library"
    r"|function \S+ not available).*$",
    re.MULTILINE,
)


class BrokenInstallation(ApplicationError):
    """A library is missing, or the solver can't start with its options. No start can help."""

    has_replied = False  # with a .sol file, from which Pyomo would make a result


def cannot_start(status: int, log: str) -> bool:
    """Return whether a run has failed for a reason that has nothing to do with the model."""
    return status in _NOT_RUN or bool(_COMPLAINT.search(log))


def require_functions(problem: Problem) -> None:
    """Raise BrokenInstallation for a missing library, which would look like a hard model."""
    for opaque in problem.opaques:
        try:
            if opaque.external is not None:
                find_function(opaque.external)
        except MissingFunction as error:
            raise BrokenInstallation(str(error)) from None
