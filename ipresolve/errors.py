"""The exceptions that users may catch."""


class ModelError(ValueError):
    """The model can't be presolved as it stands. The message names the component and the cure."""


class InfeasibleError(RuntimeError):
    """There is no reduced model, because the model is infeasible. The message says why."""
