"""Running each call of a kernel through the interpreter too, and comparing every bit."""

import copy
import math
from collections import Counter
from contextlib import contextmanager

import numpy as np

from ipresolve.runtime.kernels.decorators import KERNELS
from ipresolve.runtime.kernels.interpreter import arrays_in, interpret


def _outcome(function, *args):
    try:
        return function(*args)
    except Exception as error:
        return type(error), error.args, error.__cause__


def _assert_same(ours, theirs, name):
    for field in ours.dtype.names or ():
        _assert_same(ours[field], theirs[field], f"{name}.{field}")
    if ours.dtype.kind == "f":  # The sign of a NaN means nothing, but that of a zero does.
        ours, theirs = (np.where(np.isnan(part), np.nan, part) for part in (ours, theirs))
    assert ours.dtype.names or ours.tobytes() == theirs.tobytes(), name


def _shadowed(code, run, calls, longest):
    def call(*args):
        if max((array.size for array in arrays_in(args)), default=0) > longest:
            return run(*args)
        twins, name = copy.deepcopy(args), f"{code.function.__module__}.{code.function.__name__}"
        interpreted = _outcome(interpret, code.function, twins, math.inf)
        wanted = _outcome(run, *(again := copy.deepcopy(args)))
        assert interpreted == wanted, (name, interpreted, wanted)
        for ours, theirs in zip(arrays_in(twins), arrays_in(again), strict=True):
            _assert_same(ours, theirs, name)
        calls[name] += 1
        return run(*args)

    return call


@contextmanager
def shadowing(longest=20_000):
    """It yields the count of calls, by kernel."""
    calls, loaded = Counter(), [(code, code.run) for code in KERNELS if code.run and code.is_ours]
    for code, run in loaded:
        code.run = _shadowed(code, run, calls, longest)
    try:
        yield calls
    finally:
        for code, run in loaded:
            code.run = run
