"""Other ways to put a model to a solver that has failed on it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from ipresolve.options import Options


class Way(NamedTuple):
    name: str
    options: Options
    keeps_all: bool = False


def ways(first: Options, with_fallback: bool) -> Iterator[Way]:
    yield Way(f"method={first.method}", first)
    if not with_fallback:
        return
    for method in ("lm", "gr", "d2"):
        if method != first.method:
            yield Way(f"method={method}", replace(first, method=method))
    yield Way("the original model", Options(tighten=False, method=None), keeps_all=True)
