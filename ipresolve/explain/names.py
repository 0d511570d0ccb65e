"""What reports need to know of the user's model."""

from typing import Any, NamedTuple, Protocol

from ipresolve.problem.graph import Indices


class Named(NamedTuple):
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
        """The mutable ones in these rows, and in the bounds of these variables."""
