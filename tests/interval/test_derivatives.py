"""A chord's slope lies in the enclosure of the derivative."""

import mpmath
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from ipresolve.interval.operators import Op
from ipresolve.interval.rules import derivative, forward
from ipresolve.runtime.kernels.decorators import kernel

BINARY = {
    Op.MULTIPLY: lambda x, y: x * y,
    Op.DIVIDE: lambda x, y: x / y,
    Op.POWER: lambda x, y: x**y,
    Op.MIN: min,
    Op.MAX: max,
}
ENDS = st.sampled_from([0.0, 1.0, -1.0, 2.0]) | st.integers(-400, 400).map(lambda n: n / 100)


@kernel
def enclosure(op, x, y, which):
    return derivative(op, forward(op, x, y), x, y, which)


@pytest.mark.parametrize("op", [*BINARY, *(op for op in Op if op >= Op.EXP)])
@settings(max_examples=settings().max_examples // 2)
@given(ENDS, ENDS, ENDS, st.booleans())
def test_chords(op, a, b, other, is_second):
    assume(a < b)
    which = int(is_second and op in BINARY)
    x, y = ((other, other), (a, b)) if which else ((a, b), (other, other))
    lower, upper = enclosure(int(op), x, y, which)
    function = BINARY.get(op) or (lambda x, y: getattr(mpmath, op.name.lower(), abs)(x))
    if (lower, upper) != (-mpmath.inf, mpmath.inf):
        with mpmath.workprec(200):
            points = [mpmath.mpf(a), (2 * mpmath.mpf(a) + b) / 3, mpmath.mpf(b)]
            values = [function(*(p, mpmath.mpf(other))[:: 1 - 2 * which]) for p in points]
            for k in (0, 1):
                chord = (values[k + 1] - values[k]) / (points[k + 1] - points[k])
                assert lower - mpmath.mpf(1e-40) <= chord <= upper + mpmath.mpf(1e-40)
