import pyomo.environ as pyo
import pytest

import ipresolve
from tests.solving.fakes import fake_solver
from tests.support import model, require

WITHIN, MARGINAL, WRONG = 1 + 1e-7, 1 + 5e-6, 1.1


@pytest.mark.parametrize(
    ("first", "second_run", "loaded"),
    [
        (WITHIN, "answer(1)", WITHIN),
        (MARGINAL, "sys.exit(3)", pytest.approx(1, abs=1e-10)),
        (WRONG, f"answer({1 / WRONG})", pytest.approx(1, abs=1e-15)),  # scaled by the first point
        (WRONG, f"answer({WRONG})", None),
        (WRONG, "sys.exit(3)", None),
    ],
)
def test_a_point_that_misses_the_tolerance_is_polished_or_gets_a_stricter_run(
    tmp_path, first, second_run, loaded
):
    m, x, y = model(x=(0, 9), y=(0, 9))
    require(m, circle=x**2 + y**2 == 2)
    script = f"{second_run} if 'tol=1e-10' in sys.argv else answer({first})"
    results = ipresolve.solve(m, fake_solver(tmp_path, script).rename(tmp_path / "ipopt"))
    assert pyo.check_optimal_termination(results) == (loaded is not None)
    assert x.value == loaded
