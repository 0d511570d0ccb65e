import pyomo.environ as pyo
import pytest

import ipresolve
from tests.support import violation


def assert_as_whole(m, method="schwarz", tolerance=1e-4, **keywords):
    """The values and multipliers of an undivided solve, and by the method that was asked for."""
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    whole = m.clone()
    pyo.assert_optimal_termination(ipresolve.solve(whole, options={"tol": 1e-10}))
    results = ipresolve.solve(m, **{"decompose": method, "fallback": False} | keywords)
    assert pyo.check_optimal_termination(results), results.solver.message
    assert results.decomposition.method == method, results.solver.message
    assert violation(m) < 1e-5
    for read, kind in (
        (lambda _, item: item.value, pyo.Var),
        (lambda m, c: m.dual[c], pyo.Constraint),
    ):
        found, wanted = (
            [read(b, item) for item in b.component_data_objects(kind)] for b in (m, whole)
        )
        assert found == pytest.approx(wanted, rel=tolerance, abs=tolerance)
    return results


def diffusion(count=60, decay=0.3):
    """A square model. The less it decays, the further one part's influence reaches."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(count), bounds=(0, 50), initialize=1)
    m.c = pyo.Constraint(range(count))
    for i, x in m.x.items():
        m.c[i] = sum(m.x[j] for j in (i - 1, i + 1) if j in m.x) - 2 * x == decay * (x**2 - 2)
    return m
