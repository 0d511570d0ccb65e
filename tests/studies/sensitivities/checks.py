"""Small models with inputs, and their derivatives as a table."""

import pyomo.environ as pyo

import ipresolve
from tests.support import FREE, model


def at(p=0.0, q=1.0, **variables):
    """A model, its parameters p and q, and a variable for each value or (value, lower, upper)."""
    given = {name: v if isinstance(v, tuple) else (v, *FREE) for name, v in variables.items()}
    m, *made = model(**{name: spec[1:] for name, spec in given.items()})
    for variable, spec in zip(made, given.values(), strict=True):
        variable.set_value(spec[0], skip_validation=True)
    m.p, m.q = pyo.Param(initialize=p, mutable=True), pyo.Param(initialize=q, mutable=True)
    return m, m.p, m.q, *made


def minimise(m, expression, sense=pyo.minimize):
    m.goal = pyo.Objective(expr=expression, sense=sense)
    return m.goal


def derivatives(m, *outputs):
    """By p and q for each output in turn, and the notes."""
    found = ipresolve.sensitivity(m, [m.p, m.q], outputs)
    return [found[out, given] for out in outputs for given in (m.p, m.q)], " ".join(found.notes)
