"""The reduced model has the original's feasible set, whatever the options."""

import random

import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ipresolve
from ipresolve.presolve.options import METHODS
from tests.random_models import RandomModel
from tests.support import assert_keeps, value_or_nan, violation

SEEDS = st.integers(0, 2**32)
OPTIONS = st.fixed_dictionaries(
    {"method": st.sampled_from([*reversed(METHODS), None])},
    optional={
        "tighten": st.sampled_from([False, True, "strong"]),
        "safeguards": st.booleans(),
        "linear_only": st.booleans(),
        "doubletons": st.sampled_from(["all", "agree", "none"]),
        "derived_bounds": st.sampled_from(["needed", "loose", "exact"]),
        "max_visits": st.sampled_from([1, 3, 1000]),
    },
)


@given(SEEDS, OPTIONS)
def test_the_known_point_is_kept(seed, options):
    rng = random.Random(seed)
    built = RandomModel(rng)
    m = built.model
    keep = [item for item in [*m.x.values(), *m.rows.values()] if rng.random() < 0.05]
    result = ipresolve.run(m, keep=keep, **options)
    assert_keeps(m, result, 1e-6, **{var.name: value for var, value in built.point})
    for var, value in built.point:
        var.set_value(value, skip_validation=True)
    assert pyo.value(result.model.goal) == pytest.approx(pyo.value(m.goal), rel=1e-6, abs=1e-6)


@given(SEEDS, st.sampled_from([None, "d2", "tear"]))
def test_strong_tightening_keeps_the_known_point(seed, method):
    built = RandomModel(random.Random(seed))
    result = ipresolve.run(built.model, "strong", method)
    assert_keeps(built.model, result, 1e-6, **{var.name: value for var, value in built.point})


def accepted_samples(seed, options):
    """Check random points that the reduced model accepts, and count them."""
    rng = random.Random(seed)
    built = RandomModel(rng, equalities=False)
    result = ipresolve.run(built.model, **options)
    accepted = 0
    for var, value in built.point:
        var.set_value(value)
    for _ in range(30):
        for var, value in built.point:
            if (survivor := result.reduced_var(var)) is not None:
                step = rng.choice([0, 0.1, 1, 5]) * rng.uniform(-1, 1)
                survivor.set_value(value + (round(step) if var.is_integer() else step), True)
        if violation(result.model) <= 1e-12:
            reported = result.postsolve()
            sizes = [abs(value_or_nan(var.value or 0)) for var in built.model.x.values()]
            if max(sizes) < 1e6:
                accepted += 1
                assert violation(built.model) <= 1e-6
                assert reported.amount <= 1e-6
    return accepted


@given(SEEDS, OPTIONS)
def test_points_of_the_reduced_model_are_feasible(seed, options):
    accepted_samples(seed, options)


def test_enough_of_those_points_are_accepted_to_mean_something():
    assert sum(accepted_samples(seed, {}) for seed in range(20)) > 100
