"""What can't be presolved gets an error that names it and says what to do."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements

import ipresolve
from tests.support import FREE, model, require


def refused(m, message):
    with pytest.raises(ipresolve.ModelError, match=message):
        ipresolve.run(m)


def test_untransformed_components():
    m, x, y = model(x=(0, 10), y=(0, 1))
    m.either = Disjunction(expr=[[x <= 2], [x >= 8]])
    refused(m, r"either is an active Disjunction.*gdp\.bigm")
    m, x, y = model(x=(0, 10), y=(0, 1))
    m.pair = Complementarity(expr=complements(x >= 0, y >= 0))
    refused(m, "pair is an active Complementarity.*mpec")
    m.pair.deactivate()
    m.on = pyo.BooleanVar()
    m.logic = pyo.LogicalConstraint(expr=~m.on)
    refused(m, "logic is an active LogicalConstraint")


def test_things_that_are_no_concrete_model():
    refused(pyo.AbstractModel(), "abstract.*create_instance")
    m = pyo.ConcreteModel()
    m.unit = pyo.Block()
    m.unit.deactivate()
    refused(m.unit, "unit is deactivated")
    with pytest.raises(TypeError, match="Pyomo model or block, not str"):
        ipresolve.run("model.nl")


@pytest.mark.parametrize("value", [None, math.nan])
def test_a_parameter_without_a_real_value(value):
    def fresh():
        m, x, y = model(x=FREE, y=FREE)
        m.price = pyo.Param(mutable=True)
        if value is not None:
            m.price = value
        return m, x, y

    m, x, y = fresh()
    m.cost = pyo.Expression(expr=m.price * x)
    refused(
        require(m, fine=x <= y, row=m.cost <= y), "row, in expression cost, uses parameter price"
    )
    m, x, y = fresh()
    refused(require(m, row=x * y <= m.price), "constraint row")
    m, x, y = fresh()
    x.setub(m.price)
    refused(require(m, row=x <= y), "variable x has no usable bounds")
    m, x, y = fresh()
    m.obj = pyo.Objective(expr=m.price * x)
    refused(m, "objective obj uses parameter price")


def test_coefficients_that_are_not_finite():
    m, x, y = model(x=FREE, y=FREE)
    refused(require(m, row=math.nan * x + y == 1), "constraint row uses a number that is NaN")
    m, x, y = model(x=FREE, y=FREE)
    refused(require(m, fine=x <= y, row=math.inf * x + y == 1), "row has a coefficient that is inf")


def test_a_fixed_variable_without_a_value():
    m, x, y = model(x=FREE, y=FREE)
    x.fix()
    refused(require(m, row=x <= y), "variable x is fixed at None")


def test_an_empty_named_expression():
    m, x = model(x=FREE)
    m.later = pyo.Expression()
    refused(require(m, row=x == m.later), "in expression later, uses an empty expression")


def test_keep_takes_only_this_models_components():
    m, x = model(x=FREE)
    other, y = model(y=FREE)
    require(other, row=y >= 1)
    with pytest.raises(TypeError, match="not 'x'"):
        ipresolve.run(m, keep=["x"])
    with pytest.raises(ValueError, match="row, which belongs to another model"):
        ipresolve.run(m, keep=[x, other.row])
    with pytest.raises(ValueError, match="y, which belongs to another model"):
        ipresolve.run(m, keep=[y])
