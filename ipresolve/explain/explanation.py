"""The reason that a model is infeasible, in the user's names."""

from typing import Any

from ipresolve.formats.pyomo_reader import Source
from ipresolve.problem.graph import NONE
from ipresolve.problem.problem import Contradiction


class Explanation:
    """Where the contradiction came to light."""

    def __init__(self, contradiction: Contradiction, source: Source) -> None:
        row, variable = contradiction.row, contradiction.variable
        self.constraints: list[Any] = [] if row == NONE else [source.components.constraints[row]]
        if row != NONE:
            self._text = (
                f"Constraint {self.constraints[0].name} can't hold with the rest of the model."
            )
            return
        own = source.variables[variable]
        where = f"its bounds [{own.lb}, {own.ub}] and domain {own.domain}"
        if own.fixed:
            self._text = f"Variable {own.name} is fixed at {own.value}, outside {where}."
        else:
            self._text = f"Variable {own.name} has no feasible value in {where}."

    def __str__(self) -> str:
        return self._text
