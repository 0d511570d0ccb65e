"""What reports call a model and its units."""

import pyomo.environ as pyo
import pytest
from pyomo.environ import units as u

import ipresolve
from ipresolve.formats.pyomo.units import units_of

JOULE = u.kg * u.m**2 / u.s**2


@pytest.mark.parametrize(
    ("declared", "spoken"),
    [
        (JOULE / u.m**3, "Pa"),
        (JOULE / u.s, "W"),
        (JOULE / u.mol / u.K, "J/K/mol"),
        (JOULE / u.s / u.m**2 / u.K**4, "W/m**2/K**4"),
        (JOULE / u.s / u.A, "V"),
        (u.kg / u.s, "kg/s"),
        (u.g / u.m / u.s**2, "g/m/s**2"),
        (u.kg / u.m / u.s**2.5, "kg/m/s**2.5"),
        (u.bar, "bar"),
        (u.dimensionless, ""),
        (None, ""),
    ],
)
def test_base_units_get_their_usual_names(declared, spoken):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(units=declared)
    assert units_of(m.x) == spoken


def test_an_explanation_says_pascal():
    m = pyo.ConcreteModel()
    m.head = pyo.Var(bounds=(0, 2), units=JOULE / u.m**3)
    m.pump = pyo.Constraint(expr=m.head == 3)
    assert "2 Pa" in str(ipresolve.run(m).explanation)


@pytest.mark.parametrize(("name", "called"), [("unknown", "of the model"), ("tank", "of tank")])
def test_a_model_without_a_name_is_the_model(name, called):
    m = pyo.ConcreteModel(name)
    m.x = pyo.Var(bounds=(0, 9), initialize=1)
    m.row = pyo.Constraint(expr=m.x**2 == 4)
    start, found, graph = ipresolve.initialize(m), ipresolve.find_solutions(m), ipresolve.graph(m)
    for text in (str(start), *map(repr, (start, found, found[0], graph, graph.partition(1)))):
        assert called in text
    assert ipresolve.run(m).model.name == name
