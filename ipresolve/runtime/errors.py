"""The exceptions that users may catch."""

from typing import Any


class ModelError(ValueError):
    """The model can't be presolved as it stands. The message names the component and the cure."""


class FormatError(ValueError):
    """A file can't be read. The message names the file, the place and the cause."""


class InfeasibleError(RuntimeError):
    """There is no reduced model, because the model is infeasible. The message says why."""


class WorkerError(RuntimeError):
    """A worker of an executor has died, or has failed again and again. The message says how."""


class CallFailed(WorkerError):
    """One call keeps failing, but the executor still works."""

    def __init__(self, message: str, name: Any = None) -> None:
        super().__init__(message)
        self.name = name
