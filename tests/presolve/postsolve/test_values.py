import math

import pyomo.environ as pyo
import pytest

import ipresolve
from tests.support import FREE, model, require


def curve():
    m, x, y, z = model(x=(0, 9), y=FREE, z=FREE)
    require(m, root=y == pyo.sqrt(x), cap=z * y <= 4)
    return m, ipresolve.run(m)


def test_postsolve_can_be_repeated_and_reports_the_worst_violation():
    m, result = curve()
    result.model.x.value, result.model.z.value = 4, 1
    assert result.postsolve() == (0, None)
    assert (m.x.value, m.y.value, m.z.value) == (4, 2, 1)
    result.model.z.value = 5
    amount, row = violation = result.postsolve()
    assert amount == 6 and row is m.cap and str(violation) == "6 in cap"
    result.model.x.set_value(16, skip_validation=True)
    result.model.z.value = 0
    assert result.postsolve().component is m.x


def test_a_solvers_small_overstep_does_not_undefine_a_root():
    m, result = curve()
    result.model.x.set_value(-1e-9, skip_validation=True)
    result.model.z.value = 1
    assert result.postsolve().amount == 0
    assert (m.x.value, m.y.value) == (0, 0)


def test_an_unsolved_model_is_refused_before_anything_changes():
    m, result = curve()
    m.y.value = 7
    with pytest.raises(ValueError, match=r"has no value.*solve result\.model first"):
        result.postsolve()
    assert m.y.value == 7


def test_a_survivor_in_no_row_gets_a_value_in_its_bounds():
    m, x, y, n, unused = model(x=FREE, y=(3, 5), n=FREE, unused=(1, 2))
    n.domain = pyo.Integers
    result = ipresolve.run(require(m, link=y == 2 * x, least=n >= 2.5))
    assert result.postsolve().amount == 0
    assert 3 <= y.value == 2 * x.value <= 5 and n.value == 3
    assert unused.value is None


def test_a_value_fixed_since_the_run_is_not_overwritten():
    m, x, y = model(x=FREE, y=FREE)
    x.fix(2)
    result = ipresolve.run(require(m, row=y == x**2))
    x.fix(3)
    with pytest.raises(ValueError, match="x is now fixed at 3"):
        result.postsolve()
    assert (x.value, y.value) == (3, None)


def test_an_undefined_row_is_violated_infinitely():
    m, x, y = model(x=FREE, y=FREE)
    result = ipresolve.run(require(m, row=pyo.log(x * y) <= 1))
    result.model.x.value, result.model.y.value = 1, -1
    assert result.postsolve().amount == math.inf
