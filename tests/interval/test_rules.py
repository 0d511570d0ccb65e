"""Each operator, forward and backward, against mpmath."""

import math
import operator

import mpmath
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ipresolve.interval import operators, rules
from ipresolve.interval.operators import Op
from tests.interval.strategies import FINITE, LARGEST, from_python, points_in_intervals

forward, backward, is_defined = map(from_python, (rules.forward, rules.backward, rules.is_defined))
apply = from_python(operators.apply)
INF = math.inf
ENTIRE = (-INF, INF)


def _power(x, y):
    if x == 0:
        return None if y < 0 else mpmath.mpf(y == 0)
    if x < 0 and y != mpmath.floor(y):
        return None
    logarithm = y * mpmath.log(abs(x))
    # Far outside the doubles, one stand-in is as good as another, and much quicker.
    size = abs(x) ** y if abs(logarithm) < 1e4 else mpmath.exp(mpmath.sign(logarithm) * 1e4)
    return -size if x < 0 and y % 2 else size


BINARY = {
    Op.MULTIPLY: operator.mul,
    Op.DIVIDE: lambda x, y: x / y if y else None,
    Op.POWER: _power,
    Op.MIN: min,
    Op.MAX: max,
    Op.LESS: operator.lt,
    Op.LESS_EQUAL: operator.le,
    Op.EQUAL: operator.eq,
}
UNARY = [op for op in Op if op >= Op.EXP]
OPERATORS = pytest.mark.parametrize("op", [*BINARY, *UNARY], ids=lambda op: op.name)


def exact(op, x, y):
    """The value to 2,400 bits, which resolves any double, or None where it is undefined."""
    with mpmath.workprec(2400):
        if op in BINARY:
            value = BINARY[op](mpmath.mpf(x), mpmath.mpf(y))
        else:
            if op in (Op.EXP, Op.SINH, Op.COSH):
                x = max(-1e4, min(x, 1e4))
            elif op == Op.TANH:
                x = max(-500, min(x, 500))
            value = getattr(mpmath, "fabs" if op == Op.ABS else op.name.lower())(x)
        is_real = value is not None and not isinstance(value, mpmath.mpc)
        return mpmath.mpf(value) if is_real and mpmath.isfinite(value) else None


def tightest(value):
    nearest = max(-LARGEST, min(float(value), LARGEST))
    lower = nearest if nearest <= value else math.nextafter(nearest, -INF)
    return lower, nearest if nearest >= value else math.nextafter(nearest, INF)


@OPERATORS
@given(points_in_intervals(), points_in_intervals())
def test_forward_holds_the_value(op, left, right):
    (x, xs), (y, ys) = left, right
    value = exact(op, x, y)
    lower, upper = forward(int(op), xs, ys)
    assert (lower, upper) == (INF, -INF) or (lower <= upper and lower < INF and upper > -INF)
    if value is None:
        assert not is_defined(int(op), xs, ys)
    else:
        assert lower <= value <= upper


@OPERATORS
@given(points_in_intervals(), points_in_intervals(), st.one_of(st.none(), FINITE))
def test_backward_keeps_the_arguments(op, left, right, other):
    (x, xs), (y, ys) = left, right
    value = exact(op, x, y)
    if value is None:
        return
    z = tightest(value)
    if other is not None:
        z = min(z[0], other), max(z[1], other)
    xs, ys = backward(int(op), z, xs, ys)
    assert xs[0] <= x <= xs[1]
    assert ys[0] <= y <= ys[1]


@OPERATORS
@given(st.floats(-20, 20), st.floats(-20, 20))
def test_a_point_gives_a_narrow_interval_around_its_value(op, x, y):
    value, computed = exact(op, x, y), apply(int(op), x, y)
    assert math.isnan(computed) == (value is None)
    if value is not None and abs(value) < 1e300:
        for number in (computed, *forward(int(op), (x, x), (y, y))):
            assert number == pytest.approx(float(value), rel=1e-14, abs=1e-300)


@pytest.mark.parametrize(
    ("op", "x", "y", "value"),
    [
        (Op.MULTIPLY, 1.5, -4.0, -6.0),
        (Op.DIVIDE, 147e9, 49.0, 3e9),
        (Op.POWER, -2.0, 3.0, -8.0),
        (Op.POWER, -0.5, -2.0, 4.0),
        (Op.SQRT, 6.25, 0.0, 2.5),
        (Op.EXP, 0.0, 0.0, 1.0),
        (Op.LOG, 1.0, 0.0, 0.0),
        (Op.ATAN, 0.0, 0.0, 0.0),
    ],
)
def test_exact_results_stay_exact(op, x, y, value):
    assert forward(int(op), (x, x), (y, y)) == (value, value)
    side = (0.0, INF) if x >= 0 else (-INF, 0.0)
    assert backward(int(op), (value, value), side, (y, y))[0] == (x, x)


@pytest.mark.parametrize(
    ("op", "z", "x", "y", "narrowed"),
    [
        (Op.MULTIPLY, (1, 2), (0, 9), (-1, 1), (1, 9)),
        (Op.DIVIDE, (1, 2), ENTIRE, (3, 4), (3, 8)),
        (Op.POWER, (4, 9), (-5, 1), (2, 2), (-3, -2)),
        (Op.POWER, ENTIRE, ENTIRE, (0.3, 0.3), (0, INF)),
        (Op.MIN, (1, 2), ENTIRE, (5, 6), (1, 2)),
        (Op.MAX, (1, 2), ENTIRE, (0, 6), (-INF, 2)),
        (Op.ABS, (2, 3), (-5, 1), ENTIRE, (-3, -2)),
        (Op.COSH, (0, math.cosh(2)), ENTIRE, ENTIRE, (-2, 2)),
        (Op.LOG10, (-INF, 2), ENTIRE, ENTIRE, (0, 100)),
        (Op.ACOS, (0, math.pi / 3), ENTIRE, ENTIRE, (0.5, 1)),
        (Op.ATAN, (math.pi / 4, 9), ENTIRE, ENTIRE, (1, INF)),
        (Op.SIN, (0.5, 2), (4, 12), ENTIRE, (13 * math.pi / 6, 17 * math.pi / 6)),
        (Op.COS, (-1, 0), (-7, 0), ENTIRE, (-1.5 * math.pi, -0.5 * math.pi)),
        (Op.TAN, (1, INF), (0, 5), ENTIRE, (math.pi / 4, 1.5 * math.pi)),
        (Op.FLOOR, (1.5, 3.5), ENTIRE, ENTIRE, (2, 4)),
        (Op.CEIL, (1.5, 3.5), ENTIRE, ENTIRE, (1, 3)),
    ],
)
def test_backward_is_sharp(op, z, x, y, narrowed):
    z, x, y = (tuple(map(float, interval)) for interval in (z, x, y))
    assert backward(int(op), z, x, y)[0] == pytest.approx(narrowed)
