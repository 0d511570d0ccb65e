import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ipresolve.formats.pyomo.reader import read_model
from ipresolve.problem.prepare import prepare
from ipresolve.runtime.budget import Budget
from ipresolve.studies.multiplicity.search import Refiner
from tests.studies.multiplicity.systems import square
from tests.support import FREE


def _enclosed(m, point):
    raw, source = read_model(m, None)
    stages = Refiner(prepare(raw), source, 1e-6, Budget())._stages
    block = stages.block(0)
    places = [source.variables[index].index() for index in block.variables]
    with np.errstate(all="ignore"):
        box = stages.enclosed(block, np.array(point, float)[places]).box
    return box if box is None else box[np.argsort(places)]


@given(st.integers(0, 2**32 - 1), st.floats(-16, -8))
def test_the_box_holds_the_true_root_and_not_just_the_estimate(seed, decade):
    """Whole numbers make the root exact."""
    random = np.random.default_rng(seed)
    root, matrix = random.integers(-9, 10, 4), random.integers(-3, 4, (4, 4)) + 40 * np.eye(4)

    def bodies(x):
        return [
            sum(float(a) * value for a, value in zip(row, x, strict=True)) + x[i] * x[i - 1]
            for i, row in enumerate(matrix)
        ]

    m = square(
        [FREE] * 4, lambda *x: [a == b for a, b in zip(bodies(x), bodies(root), strict=True)]
    )
    box = _enclosed(m, root + 10**decade * random.normal(size=4))
    assert (box[:, 0] <= root).all() and (root <= box[:, 1]).all()


@pytest.mark.parametrize("gap", [0, 1e-20, -1e-40])
def test_a_residual_that_is_only_tiny_proves_nothing(gap):
    assert _enclosed(square([FREE], lambda x: [x**2 + gap == 0]), [1e-12]) is None
