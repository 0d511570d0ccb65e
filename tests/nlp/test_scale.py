"""The one scale: what it makes of zeros and traces, and that it changes with the units."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from cases.models import awkward
from cases.models.rewritten import Rewritten
from ipresolve.formats.pyomo.reader import read_model
from ipresolve.nlp.evaluation import Evaluation
from ipresolve.problem.prepare import prepare
from tests.support import FREE, model, require


def scale_of(m, **values):
    """At the start, or with these values. Also the size of each variable."""
    raw, source = read_model(m, None)
    point = [values.get(variable.name, variable.value or 0) for variable in source.variables]
    scale = Evaluation(prepare(raw), np.array(point, float)).scale
    return scale, pyo.ComponentMap(zip(source.variables, scale.variables, strict=True))


def test_a_trace_that_a_row_hinges_on_is_its_own_size():
    m, water, ion = model(water=FREE, ion=FREE)
    require(m, total=water + ion == 55, product=ion * water == 55e-19)
    assert scale_of(m, water=55, ion=1e-19)[1][ion] == 1e-19


@pytest.mark.parametrize("remainder", [0, 1e-17, 1e-9])
def test_what_is_left_of_a_zero_is_as_large_as_the_terms_beside_it(remainder):
    m, feed, bypass, copy = model(feed=FREE, bypass=FREE, copy=FREE)
    require(m, split=feed + bypass == 600, meter=copy == 1e-3 * bypass)
    _, sizes = scale_of(m, feed=600, bypass=remainder, copy=1e-3 * remainder)
    assert 100 < sizes[bypass] < 1000 and 0.01 < sizes[copy] < 1


def test_the_start_the_bounds_and_last_of_all_one_stand_in():
    m, started, bounded, bare = model(started=FREE, bounded=(0, 4e-7), bare=FREE)
    started.value = 3e5
    _, sizes = scale_of(require(m, a=started**3 == 0, b=bounded**3 == 0, c=bare**3 == 0), started=0)
    assert [sizes[started], sizes[bounded], sizes[bare]] == [3e5, 4e-7, 1]


def test_a_constant_in_the_objective_changes_nothing():
    found = []
    for constant in (0, 1e12):
        m, x, y = model(x=FREE, y=FREE)
        m.cost = pyo.Objective(expr=constant + (x - 3) ** 2 + y**2)
        scale, _ = scale_of(m, x=3)
        found.append([scale.objective, *scale.variables])
    assert found[0] == found[1]


@pytest.mark.parametrize("name", ["membrane", "kinetics", "dispatch", "regulator", "steered_tank"])
@settings(max_examples=settings().max_examples // 15)
@given(seed=st.integers(0, 10**6))
def test_it_changes_with_the_units(name, seed):
    other = Rewritten(m := awkward.CASES[name].build(), seed)
    (_, wanted), (_, sizes) = scale_of(m), scale_of(other.model)
    for twin, size in sizes.items():
        if not twin.fixed:
            twin.set_value(size, skip_validation=True)
            original = other.original_of(twin)
            assert pyo.value(other[original]) == approx(wanted[original], rel=1e-9)
