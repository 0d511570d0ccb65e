"""Directed rounding and error bounds, against exact fractions."""

import math
import operator
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ipresolve.interval import ball, rounding
from tests.interval.strategies import FINITE, from_python

DOWNWARD = {
    operator.add: from_python(rounding.add_down),
    operator.mul: from_python(rounding.multiply_down),
    operator.truediv: from_python(rounding.divide_down),
}
BALLS = {
    operator.add: from_python(ball.plus),
    operator.mul: from_python(ball.times),
    operator.truediv: from_python(ball.over),
}


@pytest.mark.parametrize("operation", DOWNWARD)
@given(FINITE, FINITE.filter(lambda x: x != 0))
def test_rounding_down_gives_the_next_double_below(operation, a, b):
    b = abs(b) if operation is operator.truediv else b
    exact, result = operation(Fraction(a), Fraction(b)), DOWNWARD[operation](a, b)
    assert result <= exact
    if 1e-280 < abs(exact) < 1e300 and 1e-280 < abs(a) < 1e300:
        assert math.nextafter(result, math.inf) > exact


@pytest.mark.parametrize("operation", BALLS)
@given(FINITE, FINITE, *[st.sampled_from([0, 0, 1e-16, -1e-9, 0.25])] * 2)
def test_a_ball_holds_the_true_result(operation, a, b, a_off, b_off):
    if operation is operator.truediv and b == 0:
        return
    a_off, b_off = a * a_off, b * b_off
    value, error = BALLS[operation]((a, abs(a_off)), (b, abs(b_off)))
    exact = operation(Fraction(a) + Fraction(a_off), Fraction(b) + Fraction(b_off))
    assert error == math.inf or abs(exact - Fraction(value)) <= error


def test_exact_arithmetic_has_no_error():
    assert [BALLS[op]((3.0, 0.0), (0.5, 0.0)) for op in BALLS] == [(3.5, 0), (1.5, 0), (6, 0)]
