import pytest

from tests.solving.differential import compare


def test_random_models_end_no_worse_than_with_plain_ipopt(ipopt):
    outcomes = [compare(seed) for seed in range(60)]
    assert outcomes.count("the same optimum") >= 45
    assert "the safety net was needed" not in outcomes


@pytest.mark.parametrize("seed", [66, 228, 311, 577, 1197])
def test_dependent_rows_spoil_no_multipliers(ipopt, seed):
    assert compare(seed) in ("the same optimum", "a better one", "only ipresolve solves it")
