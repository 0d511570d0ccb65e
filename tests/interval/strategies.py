import math
import sys

from hypothesis import strategies as st

from ipresolve.runtime.kernels.decorators import kernel

LARGEST = sys.float_info.max
_EDGES = [0.0, 5e-324, 2.2e-308, 1e-160, 0.1, 0.5, 1 - 2**-53, 1.0, 1 + 2**-52, 2.0, 3.0, 8.0]
_EDGES += [math.pi / 2, math.pi, 1.5 * math.pi, 709.8, 745.2, 2.0**53, 1e22, 1e155, LARGEST]
FINITE = st.one_of(
    st.sampled_from(_EDGES + [-x for x in _EDGES]),
    st.floats(-10, 10),
    st.floats(-1, 1),
    st.integers(-9, 9).map(float),
    st.floats(allow_nan=False, allow_infinity=False),
)


@st.composite
def points_in_intervals(draw):
    """A finite point, and an interval that holds it."""
    point = draw(FINITE)
    lower = draw(st.one_of(st.just(point), FINITE, st.just(-math.inf)))
    upper = draw(st.one_of(st.just(point), FINITE, st.just(math.inf)))
    return point, (min(lower, point), max(upper, point))


def from_python(function):
    return kernel(function.py_func)
