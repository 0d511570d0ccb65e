import math
import random
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ipresolve
from ipresolve.command.compile_all import use_every_kernel
from ipresolve.runtime.kernels import interpreter
from ipresolve.runtime.kernels.arithmetic import fma
from ipresolve.runtime.kernels.decorators import kernel
from ipresolve.runtime.kernels.interpreter import GaveUp, interpret
from tests.formats.nl import samples
from tests.presolve.test_soundness import OPTIONS, SEEDS
from tests.random_models import RandomModel
from tests.runtime.shadow import shadowing
from tests.runtime.test_kernels import declared_kernels


def test_every_kernel_gives_the_same_bits(tmp_path):
    with shadowing() as calls:
        use_every_kernel()
        (tmp_path / "m.nl").write_bytes(samples.binary())
        ipresolve.read_nl(tmp_path / "m.nl")
    assert len(calls) == declared_kernels()


@settings(max_examples=40)
@given(SEEDS, OPTIONS)
def test_random_models_give_the_same_bits(seed, options):
    with shadowing() as calls:
        ipresolve.run(RandomModel(random.Random(seed)).model, **options)
    assert calls


@kernel
def _fused(a, b, c):
    return fma(a, b, c)


@given(st.floats(), st.floats(), st.none() | st.floats())
def test_the_fused_product_rounds_once(a, b, c):
    args = a, b, -a * b if c is None else c
    ours, theirs = interpret(_fused.__wrapped__, args, math.inf), _fused(*args)
    assert ours == theirs or (math.isnan(ours) and math.isnan(theirs))


@kernel
def _endless(counts):
    while True:
        counts[0] += 1


def test_a_call_that_takes_too_long_leaves_its_arguments_as_they_were():
    with pytest.raises(GaveUp):
        interpret(_endless.__wrapped__, (counts := np.zeros(1),), 0.01)
    assert counts[0] == 0


def test_threads_never_parse_at_once(monkeypatch):
    inside, crowds, parse = [], [], interpreter.ast.parse

    def slow_parse(source):
        inside.append(source)
        time.sleep(0.05)
        crowds.append(len(inside))
        return parse(inside.pop())

    monkeypatch.setattr(interpreter.ast, "parse", slow_parse)
    interpreter._plain_namespace.cache_clear()
    with ThreadPoolExecutor(2) as pool:
        sums = pool.map(lambda c: interpret(_fused.__wrapped__, (2.0, 3.0, c), 60), (1.0, 2.0))
        assert list(sums) == [7, 8] and max(crowds) == 1
