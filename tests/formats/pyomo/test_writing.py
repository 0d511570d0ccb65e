"""The reduced model is the user's own, only smaller."""

import pyomo.environ as pyo
import pytest

import ipresolve
from tests.support import FREE, model, names, require


def flowsheet():
    m = pyo.ConcreteModel("plant")
    m.unit = pyo.Block(["hot", "cold"])
    for unit in m.unit.values():
        unit.flow = pyo.Var([0, 1], ["a b"], bounds=(1, 9), initialize=2)
        unit.loss = pyo.Var(bounds=(0, 20))
        inlet, outlet = unit.flow.values()
        unit.mixing = pyo.Expression(expr=inlet * outlet)
        require(unit, friction=unit.loss == inlet**2, balance=unit.mixing + unit.loss == 8)
        require(unit, limit=pyo.sin(unit.mixing) <= 0.5)
    m.profit = pyo.Objective(expr=m.unit["hot"].loss, sense=pyo.maximize)
    return m


def test_names_and_blocks_are_the_users():
    m = flowsheet()
    result = ipresolve.run(m, tighten=False)
    reduced, inlet = result.model, m.unit["cold"].flow[0, "a b"]
    assert reduced.name == "plant"
    assert reduced.find_component(inlet.name) is result.reduced_var(inlet)
    hot = reduced.unit["hot"]
    assert names(hot) == [f"unit[hot].{name}" for name in ("balance", "limit", "loss_bounds")]
    assert set(names(hot, pyo.Expression)) == {"unit[hot].mixing", "unit[hot].loss_definition"}
    assert reduced.profit.sense == pyo.maximize
    assert result.model is reduced


def test_the_reduced_model_stands_alone():
    m = flowsheet()
    copy = ipresolve.run(m).model.clone()
    for var in m.component_data_objects(pyo.Var):
        var.value = None
    assert pyo.value(copy.profit) == 4


def test_invented_names_give_way():
    m, x, y = model(x=FREE, y=(1, 2))
    require(m, curve=y == pyo.sin(x) + x, y_bounds=x**3 + x <= 99)
    assert names(ipresolve.run(m, tighten=False).model) == ["y_bounds", "y_bounds_"]


def test_variables_keep_their_declared_order():
    m = pyo.ConcreteModel()
    m.x = pyo.Var("cab")
    m.obj = pyo.Objective(expr=m.x["b"] * m.x["a"] + m.x["c"])
    assert list(ipresolve.run(m).model.x) == ["c", "a", "b"]


def test_a_survivor_takes_a_start_and_a_scale_from_its_partner():
    m, x, y = model(x=FREE, y=FREE)
    require(m, link=y == 4 * x + 1)
    y.value = 9
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[y] = 0.5
    result = ipresolve.run(m, keep=[x])
    assert result.model.x.value == 2
    assert result.model.scaling_factor[result.model.x] == 2


def test_suffixes_carry_over_from_every_block():
    m = flowsheet()
    hot = m.unit["hot"]
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.dual[hot.balance] = 7
    hot.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    for component, factor in ((hot.flow, 0.1), (hot.balance, 3), (hot.loss, 5)):
        hot.scaling_factor[component] = factor
    reduced = ipresolve.run(m, tighten=False).model
    assert reduced.dual.import_enabled() and len(reduced.dual) == 0
    assert {item.local_name: factor for item, factor in reduced.scaling_factor.items()} == {
        "flow[0,a b]": 0.1,
        "flow[1,a b]": 0.1,
        "balance": 3,
        "loss_bounds": 5,
    }


@pytest.mark.parametrize("index", [(), (["p"],), ([(1, "p")],)])
def test_special_ordered_sets_pass_through_with_their_variables(index):
    m, x, y, z = model(x=(0, 1), y=(0, 1), z=(0, 1))
    z.fix(0)
    require(m, link=x == y)
    m.choice = pyo.SOSConstraint(*index, rule=lambda *_: ([x, y, z], [3, 5, 9]), sos=2)
    reduced = ipresolve.run(m).model
    (sos,) = reduced.choice.values()
    assert [(var.name, weight) for var, weight in sos.get_items()] == [("x", 3), ("y", 5), ("z", 9)]
    assert sos.level == 2 and reduced.z.fixed and names(reduced) == ["link"]
