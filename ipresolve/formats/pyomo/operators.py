"""Pyomo's counterparts of our operators, and the opaque ones that are only passed on."""

from pyomo.core import expr as ex
from pyomo.core.base import NumericValue
from pyomo.core.base.external import AMPLExternalFunction

from ipresolve.formats.nl.operators import BUILTINS, DIFFER, Between, Imported, Text
from ipresolve.interval.operators import Op
from ipresolve.problem.problem import External, Opaque
from ipresolve.runtime.errors import ModelError

# Our unary operators have the names of Pyomo's functions.
FUNCTIONS = {op.name.lower(): op for op in Op if op >= Op.EXP}


class Call:
    """An external function or an unknown operator, as one of its Pyomo nodes."""

    def __init__(self, node: ex.ExpressionBase) -> None:
        self.node = node
        try:
            self.name = node.getname()
        except NotImplementedError:
            self.name = type(node).__name__.removesuffix("Expression").lower()
        function = node._fcn if isinstance(node, ex.ExternalFunctionExpression) else node
        is_compiled = isinstance(function, AMPLExternalFunction)
        self.external = External(function._function, function._library) if is_compiled else None
        # Each block of a flowsheet declares its own, but equal calls are to be made only once.
        self.key = self.external or id(function)

    def evaluate(self, arguments: list[object]) -> object:
        return self.node._apply_operation(arguments)

    def rebuild(self, arguments: list[NumericValue]) -> NumericValue:
        node = self.node.create_node_with_local_data(tuple(arguments))
        if not node.is_potentially_variable() and any(map(is_variable, arguments)):
            node = node.create_potentially_variable_object()
        return node

    def for_nl(self) -> object:
        if isinstance(self.node, ex.RangedExpression):
            return Between(self.node.strict)
        if isinstance(self.node, ex.NotEqualExpression):
            return BUILTINS[DIFFER]
        if self.external is not None:
            return Imported(*self.external[:2])
        raise ModelError(
            f"{self.name} is computed in Python, which a .nl file can't express; "
            "compile it as an AMPL function, or solve result.model with a solver that calls Python"
        )


class Literal:
    """An argument that is no number, such as a string."""

    external = None

    def __init__(self, item: object) -> None:
        self.item = item
        self.key, self.name = (type(item), self.evaluate([])), repr(self.evaluate([]))

    def evaluate(self, arguments: list[object]) -> object:
        return ex.value(self.item)

    def rebuild(self, arguments: list[NumericValue]) -> NumericValue:
        return self.item

    def for_nl(self) -> object:
        return Text(str(self.evaluate([])))


def is_variable(item: object) -> bool:
    return bool(getattr(item, "is_potentially_variable", bool)())


def portable(opaque: Opaque) -> Opaque:
    """Return an equivalent without Pyomo's objects if possible, as they pickle the model too."""
    if opaque.external is not None:
        return Imported(*opaque.external[:2])
    if isinstance(opaque, Literal) and isinstance(text := opaque.evaluate([]), str):
        return Text(text)
    return opaque
