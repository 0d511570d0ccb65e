"""The mapping behind `result.eliminated`."""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np
from pyomo.core import Expression
from pyomo.core.base import ExpressionData, NumericValue, VarData

from ipresolve.formats.pyomo.expressions import ExpressionWriter
from ipresolve.formats.pyomo.source import Source
from ipresolve.problem.graph import NONE
from ipresolve.problem.problem import Problem
from ipresolve.problem.sharing import definers, worth_naming


class Eliminated(Mapping[VarData, NumericValue]):
    """From each eliminated variable to a number, or to an expression in the user's survivors."""

    def __init__(self, problem: Problem, source: Source) -> None:
        self._problem, self._source = problem, source
        self._is_eliminated = ~problem.survives

    def __contains__(self, variable: object) -> bool:
        index = self._source.variable_index.get(id(variable))
        return index is not None and bool(self._is_eliminated[index])

    def __getitem__(self, variable: VarData) -> NumericValue:
        if variable not in self:
            raise KeyError(f"{getattr(variable, 'name', variable)} was not eliminated")
        return self._definitions[self._source.variable_index[id(variable)]]

    def __iter__(self) -> Iterator[VarData]:
        return map(self._source.variables.__getitem__, np.flatnonzero(self._is_eliminated).tolist())

    def __len__(self) -> int:
        return int(self._is_eliminated.sum())

    def __repr__(self) -> str:
        return f"<{len(self)} eliminated variables>"

    @cached_property
    def _definitions(self) -> list[NumericValue]:
        problem, variables = self._problem, self._source.variables
        roots, definer = problem.variables["node"], definers(problem)
        bare: dict[int, NumericValue] = {}

        def name(node: int, expression: NumericValue) -> ExpressionData:
            bare[node] = expression
            label = "shared" if definer[node] == NONE else variables[definer[node]].name
            named = Expression(expr=expression, name=label)
            named.construct()
            return named

        expressions = ExpressionWriter(problem, variables)
        expressions.build(roots, worth_naming(problem, roots), name)
        return [bare.get(node, expressions.built[node]) for node in roots.tolist()]
