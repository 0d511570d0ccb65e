"""Which rows and bounds the reduced model is given."""

import math

import pyomo.environ as pyo
import pytest

import ipresolve
from tests.support import FREE, assert_keeps, assert_rejects, model, names, require


def test_duplicates_merge_their_sides():
    m, x, y, z = model(x=FREE, y=FREE, z=FREE)
    body = x + 0.1 * y * z
    require(m, a=body <= 4, b=-3 * x - 0.3 * z * y + 1 <= -2, c=body <= 7, other=x + y * z <= 9)
    result = ipresolve.run(m)
    assert names(result.model) == ["b", "other"]
    assert_keeps(m, result, x=1, y=0, z=0)
    assert_keeps(m, result, x=4, y=0, z=0)
    assert_rejects(m, result, x=4.1)
    assert_rejects(m, result, x=0.9)


def test_an_equality_wins_over_its_duplicates():
    m, x, y = model(x=FREE, y=FREE)
    result = ipresolve.run(require(m, loose=5 * x * y >= -20, exact=x * y == 2))
    assert_keeps(m, result, x=1, y=2)
    assert_rejects(m, result, x=1, y=-4)


def test_opposite_inequalities_become_a_definition():
    m, x, y = model(x=FREE, y=FREE)
    assert len(ipresolve.run(require(m, a=x <= 2 * y, b=4 * y <= 2 * x)).eliminated) == 1


def test_rows_that_the_bounds_or_the_other_rows_imply_go():
    m, x, y = model(x=(0, None), y=(0, None))
    require(m, by_bounds=x + 2 * y >= 0, disc=x**2 + y**2 <= 4, by_disc=x * y <= 5)
    assert names(ipresolve.run(m).model) == ["disc"]
    assert len(names(ipresolve.run(m, tighten=False).model)) == 3


def test_rows_cannot_make_themselves_or_each_other_redundant():
    m, x = model(x=FREE)
    result = ipresolve.run(require(m, a=x**2 <= 1, b=abs(x) <= 1))
    assert_rejects(m, result, x=2)


def test_integrality_makes_no_row_redundant():
    m, n, k = model(n=(0, 9), k=(0, 0.5))
    n.domain = pyo.Integers
    require(m, coarse=n**2 <= 8, fine=n + k <= 2.6)
    assert "fine" in names(ipresolve.run(m).model)


def test_a_kept_row_implies_an_eliminated_variables_bounds():
    m, p, q, angle = model(p=(-2.6, 2.6), q=FREE, angle=FREE)
    require(m, flow=p == 30 * pyo.sin(angle), limit=p**2 + q**2 <= 6.76)
    assert names(ipresolve.run(m).model) == ["limit"]
    assert names(ipresolve.run(m, tighten=False).model) == ["limit", "p_bounds"]


@pytest.mark.parametrize(
    ("function", "inside", "outside"),
    [
        (pyo.sqrt, 0, -1),
        (pyo.log, 1, 0),
        (pyo.acos, 1, 1.5),
        (pyo.acosh, 1, 0.5),
        (pyo.atanh, 0, 1),
        (lambda x: 1 / x, -1, 0),
        (lambda x: (x**3) ** 1.5, 0, -1),
        (lambda x: x**-2, -1, 0),
        (lambda x: pyo.Expr_if(x <= 2, pyo.sqrt(x), 0), 3, -1),
    ],
)
@pytest.mark.parametrize("tighten", [True, False])
def test_a_dropped_row_leaves_its_domain(function, inside, outside, tighten):
    m, x, y = model(x=FREE, y=FREE)
    result = ipresolve.run(require(m, row=y == function(x)), tighten, safeguards=False)
    assert y in result.eliminated
    assert_keeps(m, result, x=inside, y=pyo.value(function(inside)))
    assert_rejects(m, result, x=outside)


def test_a_term_that_vanishes_leaves_its_domain():
    m, x, y, z = model(x=FREE, y=FREE, z=FREE)
    require(m, off=y == 0, row=z == y * pyo.sqrt(x), redundant=pyo.sqrt(3 - x) >= -1)
    result = ipresolve.run(m)
    assert result.model.x.bounds == (0, 3) and names(result.model) == []


def test_a_domain_that_the_bounds_ensure_adds_nothing():
    m, x, y = model(x=(1, 2), y=FREE)
    assert names(ipresolve.run(require(m, row=y == pyo.log(x) / x)).model) == []


@pytest.mark.parametrize(
    ("policy", "given"), [("needed", (None, None)), ("loose", (-3.003, 3.003)), ("exact", (-3, 3))]
)
def test_the_policies_for_derived_bounds(policy, given):
    m, x, y, z = model(x=FREE, y=(0, 1), z=FREE)
    require(m, small=x**2 + y <= 9, huge=z**2 + y <= 1e20)
    result = ipresolve.run(m, derived_bounds=policy)
    assert result.bounds(x) == (-3, 3) and math.isfinite(result.bounds(z)[1])
    assert result.model.x.bounds == pytest.approx(given)
    assert result.model.z.bounds == (None, None)
