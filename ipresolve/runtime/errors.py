"""The exceptions that users may catch."""


class ModelError(ValueError):
    """The model can't be presolved as it stands. The message names the component and the cure."""


class FormatError(ValueError):
    """A file can't be read. The message names the file, the place and the cause."""


class InfeasibleError(RuntimeError):
    """There is no reduced model, because the model is infeasible. The message says why."""


class WorkerError(RuntimeError):
    """A worker of an executor has died, or has failed again and again. The message says how."""
