"""Square systems whose solutions are known."""

import random

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import brentq

from ipresolve.backends.interface import Request
from ipresolve.formats.pyomo.reader import read_model
from ipresolve.studies.multiplicity.search import find_all
from ipresolve.studies.multiplicity.settings import RootSearch, SearchLimits


def square(bounds, rows_of, shuffle=True):
    m = pyo.ConcreteModel("system")
    m.x = pyo.Var(range(len(bounds)), bounds=dict(enumerate(bounds)))
    rows = list(rows_of(*m.x.values()))
    if shuffle:
        random.Random(1).shuffle(rows)
    m.rows = pyo.Constraint(range(len(rows)), rule=dict(enumerate(rows)))
    return m


def points(m, found):
    return np.reshape(
        [[solution[x] for x in m.x.values()] for solution in found], (len(found), len(m.x))
    )


def assert_finds(m, found, known, tolerance=1e-7):
    ours = points(m, found)
    assert len(ours) == len(known)
    for point in known:
        assert abs(ours - point).max(axis=1).min() <= tolerance, point


def without_proofs(m, seed=0, **keywords):
    search = RootSearch(
        *read_model(m, None), Request(), seed, effort=SearchLimits(proof=0), **keywords
    )
    return find_all(search)


def slab(strength, cells, bounds=(0, 9), shuffle=True):
    """Heat released in a slab whose first face is insulated. It ignites beyond about 0.88."""

    def rows(*u):
        for here, before, after in zip(u, (u[1], *u), (*u[1:], 0), strict=False):
            yield (before - 2 * here + after) * cells**2 + strength * pyo.exp(here) == 0

    return square([bounds] * cells, rows, shuffle)


def slab_profiles(strength, cells):
    def shot(first):
        u = [first, first - strength * np.exp(first) / cells**2 / 2]
        while len(u) <= cells:
            u.append(2 * u[-1] - u[-2] - strength * np.exp(u[-1]) / cells**2)
        return u

    grid = np.linspace(0, 9, 400)
    crossings = np.flatnonzero(np.diff(np.sign(shot(grid)[-1])))
    return [
        shot(brentq(lambda a: shot(a)[-1], *grid[i : i + 2], xtol=1e-14))[:-1] for i in crossings
    ]
