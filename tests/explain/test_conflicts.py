"""A conflict is infeasible by itself, and has nothing to spare."""

import json
import random

import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ipresolve
from cases.models import shapes
from tests.random_models import RandomModel
from tests.support import FREE, model, require


def names_of(explanation):
    return {row.name for row in explanation.constraints}


def is_refuted(m, rows, **options):
    for row in m.component_data_objects(pyo.Constraint):
        row.activate() if any(row is chosen for chosen in rows) else row.deactivate()
    return ipresolve.run(m, **options).status == "infeasible"


def planted(seed):
    """A random model, and a row that asks one of its expressions to leave its proven range."""
    chance = random.Random(seed)
    m = RandomModel(chance).model
    m.goal.deactivate()
    result = ipresolve.run(m)
    bounded = [
        (v, *result.bounds(v)) for v in m.x.values() if max(map(abs, result.bounds(v))) < 1e3
    ]
    if bounded and chance.random() < 0.7:
        var, lower, upper = chance.choice(bounded)
        m.planted = pyo.Constraint(
            expr=chance.choice([var >= upper + 1, -2 * var == 1 - 2 * lower])
        )
    else:
        a, b = (chance.choice(list(m.x.values())) for _ in range(2))
        m.z = pyo.Var()
        require(m, first=m.z == 2 * a + 1, second=m.z + b**2 <= 3, planted=2 * a + b**2 >= 5)
    return m


@settings(max_examples=settings().max_examples // 2)
@given(st.integers(0, 2**32), st.sampled_from(["d2", "ld1", "lm"]), st.booleans())
def test_a_planted_conflict_is_infeasible_alone_and_minimal(seed, method, tighten):
    check_planted(seed, method=method, tighten=tighten)


def check_planted(seed, **options):
    m = planted(seed)
    explanation = ipresolve.run(m, **options).explanation
    if explanation is None:
        return False
    rows = explanation.constraints
    assert explanation.minimal
    assert all(row.name in str(explanation) for row in rows)
    assert json.loads(json.dumps(explanation.to_dict(), allow_nan=False))["steps"]
    assert is_refuted(m, rows, **options)
    for spared in rows:
        assert not is_refuted(m, [row for row in rows if row is not spared], **options)
    for var in m.x.values():
        kinds = {bound.kind for bound in explanation.bounds if bound.variable is var}
        var.fixed = "fixed" in kinds
        var.bounds = (var.lb if "lower" in kinds else None, var.ub if "upper" in kinds else None)
    assert is_refuted(m, rows, **options)
    return True


def test_most_planted_conflicts_are_found():
    assert sum(check_planted(seed) for seed in range(12)) >= 9


def test_only_the_bounds_that_matter_are_listed():
    m, x, y, z, k = model(x=(0, 4), y=(1, 9), z=FREE, k=FREE)
    k.fix(2)
    explanation = ipresolve.run(require(m, a=z == k * x, b=z + y >= 20, c=x <= y)).explanation
    assert names_of(explanation) == {"a", "b"}
    bounds = {(bound.variable.name, bound.kind, bound.value) for bound in explanation.bounds}
    assert {("x", "upper", 4), ("y", "upper", 9), ("k", "fixed", 2)} == bounds


def test_a_conflict_is_traced_through_substitutions_and_rounds():
    m, w, x, y, z = model(w=(0, 2), x=FREE, y=FREE, z=FREE)
    require(m, pin=w**2 >= 4, a=w * x == y, b=z == y + 1, c=z - 2 * x <= 0, idle=x * z <= 7)
    explanation = ipresolve.run(m, max_shrink_trials=0, feasibility_tolerance=0).explanation
    assert names_of(explanation) == {"pin", "a", "b", "c"}


def test_the_work_limit_is_reported():
    m = shapes.inequality_chain(40)
    m.x[39].setub(5)
    limited, full = (ipresolve.run(m, max_shrink_trials=n).explanation for n in (3, 500))
    assert (limited.minimal, full.minimal) == (False, True)
    assert "work limit" in str(limited) and "work limit" not in str(full)
    assert len(limited.constraints) == len(full.constraints) == 39


@pytest.mark.parametrize(("asked", "found"), [(1, 1), (2, 2), (9, 3)])
def test_independent_conflicts_are_found_on_request(asked, found):
    m, w, x, y, z = model(w=(0, 1), x=FREE, y=(0, 5), z=FREE)
    w.fix(3, skip_validation=True)
    x.fix(-2)
    require(m, root=z == pyo.sqrt(x), again=z == pyo.log(x), big=y >= 6, link=w <= y + z)
    first = ipresolve.run(m, max_conflicts=asked).explanation
    culprits = [part.bounds[0].variable.name for part in (first, *first.others)]
    assert len(set(culprits)) == len(culprits) == found
    assert (f"Conflict {found} of {found}" in str(first)) == (found > 1)
