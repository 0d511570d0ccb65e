"""Small models with inputs, and their derivatives as a table."""

import pyomo.environ as pyo

import ipresolve
from tests.support import FREE, model


def at(p=0.0, q=1.0, **variables):
    """A model, its parameters p and q, and a variable for each value or (value, lower, upper)."""
    given = {
        name: own if isinstance(own, tuple) else (own, *FREE) for name, own in variables.items()
    }
    m, *made = model(**{name: own[1:] for name, own in given.items()})
    for variable, own in zip(made, given.values(), strict=True):
        variable.set_value(own[0], skip_validation=True)
    m.p, m.q = pyo.Param(initialize=p, mutable=True), pyo.Param(initialize=q, mutable=True)
    return m, m.p, m.q, *made


def minimise(m, goal, sense=pyo.minimize):
    m.goal = pyo.Objective(expr=goal, sense=sense)
    return m.goal


def slopes(m, *outputs):
    """By p and q for each output in turn, and the notes."""
    found = ipresolve.sensitivity(m, [m.p, m.q], outputs)
    return [found[own, given] for own in outputs for given in (m.p, m.q)], " ".join(found.notes)
