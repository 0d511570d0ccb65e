"""Random models that are built around a point, which is therefore feasible to rounding."""

import math
import operator

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from tests.support import value_or_nan

UNARY = [
    *(pyo.exp, pyo.log, pyo.log10, pyo.sqrt, abs, operator.neg),
    *(pyo.sin, pyo.cos, pyo.tan, pyo.asin, pyo.acos, pyo.atan),
    *(pyo.sinh, pyo.cosh, pyo.tanh, pyo.asinh, pyo.acosh, pyo.atanh),
    *(lambda x, n=n: x**n for n in (2, 3, -1, -2, 0.5, 1.7)),
    lambda x: 2**x,
]
BINARY = [
    *[operator.add, operator.sub, operator.mul] * 3,
    operator.truediv,
    operator.pow,
    lambda x, y: MinExpression((x, y)),
    lambda x, y: MaxExpression((x, y)),
]
COEFFICIENTS = [1, 1, -1, -1, 2, -3, 0.1, 0.3, -0.7, 12.5]


class RandomModel:
    def __init__(self, random, equalities=True):
        """Without `equalities`, the only ones are definitions, so other points are feasible too."""
        self.random, self.equalities = random, equalities
        self.model = m = pyo.ConcreteModel()
        m.x, m.rows, m.named = pyo.VarList(), pyo.ConstraintList(), pyo.Expression(pyo.Any)
        for _ in range(random.randint(1, 4)):
            value = random.choice([0, 1, -2, 3, 0.1, 0.5, round(random.uniform(-4, 4), 3)])
            var = self._variable(value)
            if isinstance(value, int) and random.random() < 0.3:
                var.domain = pyo.Integers
            var.fixed = random.random() < 0.15
        for _ in range(random.randint(1, 8)):
            random.choice(
                [self._definition, self._definition, self._row, self._row, self._repeat_row]
            )()
        m.goal = pyo.Objective(expr=self._expression(list(m.x.values()), 2))
        self.point = [(var, var.value) for var in m.x.values()]
        for var in m.x.values():
            if not var.fixed:
                var.set_value(random.choice([None, var.value, 1]), skip_validation=True)

    def _around(self, value):
        below, above = (self.random.choice([None, None, 0, 0.5, 3, 100]) for _ in range(2))
        if not self.equalities and below == above == 0:
            above = 1
        return (None if below is None else value - below, None if above is None else value + above)

    def _variable(self, value):
        var = self.model.x.add()
        var.bounds = self._around(value)
        var.set_value(value)
        return var

    def _some(self, most):
        variables = list(self.model.x.values())
        return self.random.sample(variables, self.random.randint(1, min(most, len(variables))))

    def _expression(self, variables, depth):
        """Return an expression whose value and derivatives at the point are moderate."""
        for _ in range(20):
            try:
                expression = self._attempt(variables, depth)
            except (ArithmeticError, ValueError, TypeError):
                continue
            if self._is_moderate(expression):
                return expression
        return variables[0]

    def _is_moderate(self, expression):
        value = value_or_nan(expression)
        if not callable(expression) or not (value == 0 or 1e-3 < abs(value) < 1e3):
            return False
        for var in self.model.x.values():
            original = var.value
            for step in (-1e-7, 1e-7):
                var.set_value(original + step, skip_validation=True)
                change = abs(value_or_nan(expression) - value)
                var.set_value(original, skip_validation=True)
                if not change < 1e-5:
                    return False
        return True

    def _attempt(self, variables, depth):
        random, named = self.random, self.model.named
        kind = random.random()
        if depth == 0 or kind < 0.25:
            terms = (
                random.choice(COEFFICIENTS) * var for var in variables if random.random() < 0.8
            )
            return sum(terms) + random.choice([0, 0, 1, -0.3])
        a, b = (self._expression(variables, depth - 1) for _ in range(2))
        if kind < 0.5:
            # Where a function is flat, the point's last digits decide what else is feasible.
            return random.choice(UNARY)(a) if abs(a()) < 5 else a
        if kind < 0.83:
            return random.choice(BINARY)(a, b)
        if kind < 0.87:
            return random.choice([pyo.floor, pyo.ceil])(a)
        if kind < 0.91:
            return pyo.Expr_if(a <= math.floor(b()) + 0.25, a, b)
        if named and random.random() < 0.5:
            return named[random.randrange(len(named))] + a
        named[len(named)] = a
        return named[len(named) - 1]

    def _definition(self):
        body = self._expression(
            self._some(self.random.choice([1, 1, 3])), self.random.randint(0, 2)
        )
        weight = self.random.choice(COEFFICIENTS)
        self.model.rows.add(weight * self._variable(body() / weight) == body)

    def _row(self):
        self._constrain(self._expression(self._some(3), self.random.randint(0, 2)))

    def _repeat_row(self):
        """Add a multiple of an earlier row."""
        if self.model.rows:
            row = self.random.choice(list(self.model.rows.values()))
            self._constrain(
                self.random.choice(COEFFICIENTS) * row.body + self.random.choice([0, 2])
            )

    def _constrain(self, body):
        lower, upper = self._around(body())
        if self.equalities and self.random.random() < 0.3:
            self.model.rows.add(body == body())
        elif lower is not None or upper is not None:
            self.model.rows.add((lower, body, upper))
