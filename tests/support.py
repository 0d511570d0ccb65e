"""Small models, and checks of a result that use Pyomo alone to evaluate them."""

import math

import pyomo.environ as pyo
import pytest

FREE = (None, None)
HIGHS = "highs" if "highs" in pyo.SolverFactory else "appsi_highs"  # in an older Pyomo


def model(**bounds):
    """Return a model with a variable for each keyword, followed by those variables."""
    m = pyo.ConcreteModel()
    for name, pair in bounds.items():
        m.add_component(name, pyo.Var(bounds=pair))
    return m, *(m.component(name) for name in bounds)


def require(m, **relations):
    for name, relation in relations.items():
        m.add_component(name, pyo.Constraint(expr=relation))
    return m


def names(m, kind=pyo.Constraint):
    return [item.name for item in m.component_data_objects(kind, active=True)]


def value_or_nan(expression):
    try:
        value = expression() if callable(expression) else expression
    except (ArithmeticError, ValueError, TypeError):
        return math.nan
    return math.nan if isinstance(value, complex) else value


def violation(m):
    """Return the worst relative violation of a row, a bound or integrality."""
    items = [
        (row.lb, value_or_nan(row.body), row.ub)
        for row in m.component_data_objects(pyo.Constraint, active=True)
    ]
    for var in m.component_data_objects(pyo.Var):
        if var.value is not None:
            items.append((var.lb, var.value, var.ub))
            if var.is_integer():
                items.append((0, var.value - round(var.value), 0))
    worst = 0.0
    for lower, value, upper in items:
        if math.isnan(value):
            return math.inf
        if lower is not None:
            worst = max(worst, (lower - value) / max(1, abs(lower)))
        if upper is not None:
            worst = max(worst, (value - upper) / max(1, abs(upper)))
    return worst


def place(result, point):
    """Give the survivors their values from a list of (original variable, value)."""
    for var, value in point:
        if (survivor := result.reduced_var(var)) is not None:
            survivor.set_value(value, skip_validation=True)


def _point(m, values):
    return [(m.find_component(name), value) for name, value in values.items()]


def assert_keeps(m, result, tolerance=1e-9, **values):
    """Assert that a feasible point is within the bounds, feasible when reduced, and restored."""
    assert result.status != "infeasible", result.explanation
    point = _point(m, values)
    for var, value in point:
        lower, upper = result.bounds(var)
        slack = tolerance * max(1, abs(value))
        assert lower - slack <= value <= upper + slack, var.name
    place(result, point)
    assert violation(result.model) <= tolerance
    result.postsolve()
    for var, value in point:
        if var in result.eliminated or result.reduced_var(var) is not None:
            assert var.value == pytest.approx(value, rel=tolerance, abs=tolerance), var.name


def assert_rejects(m, result, **values):
    place(result, _point(m, values))
    assert violation(result.model) > 1e-6
