"""The same model, as somebody else might have written it."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numvalue import is_potentially_variable
from pyomo.core.expr.visitor import replace_expressions


class Rewritten:
    """A flat copy in random units and in a random order. It shares the mutable parameters."""

    def __init__(self, original: Any, seed: int, decades: int = 6, copies: int = 0) -> None:
        """`copies` of the variables get a twin in a further unit, which the objective uses."""
        self._random, self._decades = np.random.default_rng(seed), decades
        self.model = m = pyo.ConcreteModel(original.name)
        m.x, m.c, m.original = pyo.VarList(), pyo.ConstraintList(), pyo.Block()
        self._expressions: dict[int, Any] = {}
        self._originals: dict[int, Any] = {}
        for parameter in original.component_objects(pyo.Param):
            if parameter.mutable and not parameter.is_indexed():
                twin = pyo.Param(initialize=parameter.value, mutable=True)
                m.original.add_component(parameter.name, twin)
                self._expressions[id(parameter)] = twin
        variables = self._shuffled(original, pyo.Var)
        for variable in variables:
            self._add_variable(variable)
        for row in self._shuffled(original, pyo.Constraint):
            if not is_potentially_variable(row.body):
                continue
            factor, sides = self._unit(), (row.lower, row.body, row.upper)
            lower, body, upper = (None if s is None else factor * self[s] for s in sides)
            twin = m.c.add(body == upper if row.equality else (lower, body, upper))
            self._originals[id(twin)] = row
        for variable in [v for v in variables if not v.fixed][:copies]:
            copy, factor = m.x.add(), self._unit()
            m.c.add(copy == factor * self[variable])
            copy.value = variable.value and factor * variable.value
            self._expressions[id(variable)], self._originals[id(copy)] = copy / factor, variable
        for objective in original.component_data_objects(pyo.Objective, active=True):
            m.goal = pyo.Objective(expr=self._unit() * self[objective.expr], sense=objective.sense)

    def __getitem__(self, expression: Any) -> Any:
        """Return a variable, parameter or expression of the original, in its own units."""
        if getattr(expression, "ctype", None) is pyo.Objective:
            expression = expression.expr
        return replace_expressions(expression, self._expressions)

    def original_of(self, component: Any) -> Any:
        return self._originals.get(id(component))

    def _add_variable(self, variable: Any) -> None:
        twin, factor = self.model.x.add(), 1.0 if variable.is_integer() else self._unit()
        twin.domain = pyo.Integers if variable.is_integer() else pyo.Reals
        twin.bounds = tuple(bound and factor * bound for bound in variable.bounds)
        twin.set_value(variable.value and factor * variable.value, skip_validation=True)
        twin.fixed = variable.fixed
        self._expressions[id(variable)], self._originals[id(twin)] = twin / factor, variable

    def _shuffled(self, original: Any, kind: type) -> list[Any]:
        components = list(original.component_data_objects(kind, active=True))
        return [components[place] for place in self._random.permutation(len(components))]

    def _unit(self) -> float:
        return float(10 ** self._random.uniform(-self._decades, self._decades))
