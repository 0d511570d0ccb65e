"""What reports need to know of the user's model."""

from typing import Any, NamedTuple, Protocol

from ipresolve.problem.graph import Indices


class Named(NamedTuple):
    """A variable, a row or an objective, as a report shows it."""

    name: str
    units: str = ""
    component: Any = None  # the user's own object, if there is one


class Parameter(NamedTuple):
    name: str
    units: str
    value: float


class Names(Protocol):
    def row(self, index: int) -> Named: ...

    def variable(self, index: int) -> Named: ...

    def objective(self, index: int) -> Named: ...

    def expression(self, label: int) -> str: ...

    def parameters(self, rows: Indices, variables: Indices) -> list[Parameter]:
        """Return the mutable parameters in these rows, and in the bounds of these variables."""


class WithCutoff:
    """A model's names, and one for the row of the objective cutoff, which comes last."""

    def __init__(self, names: Names, row: int) -> None:
        self._names, self._row = names, row

    def row(self, index: int) -> Named:
        if index < self._row:
            return self._names.row(index)
        objective = self._names.objective(0)
        return objective._replace(name=f"objective_cutoff on {objective.name}")

    def variable(self, index: int) -> Named:
        return self._names.variable(index)

    def objective(self, index: int) -> Named:
        return self._names.objective(index)

    def expression(self, label: int) -> str:
        return self._names.expression(label)

    def parameters(self, rows: Indices, variables: Indices) -> list[Parameter]:
        return self._names.parameters(rows[rows < self._row], variables)
