"""The time of a solve by the Schur complement, over that of pounce's undivided solve."""

import argparse
import os
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import pyomo.environ as pyo

import ipresolve
from cases.benchmarks.catalogue import print_header, print_row
from cases.models import control, gas_network

# The models, and into how many parts they go.
_CASES: dict[str, tuple[Callable[[], Any], int]] = {
    "ponds": (lambda: control.ponds(16, 40), 16),
    "furnace": (lambda: control.furnace(200, 6), 2),
    "small-gas": (lambda: gas_network.build(43, 8, 20), 2),
    "coarse-gas": (lambda: gas_network.build(43, 24, 10), 2),
    "quarter-gas": (lambda: gas_network.build(43), 2),
    "gas": (gas_network.build, 8),
}
_SLOW = ("coarse-gas", "quarter-gas", "gas")


class _Run(NamedTuple):
    seconds: float
    processor: float  # seconds of all threads, and of the solver's process
    cost: float


def _run(model: Any, **keywords: Any) -> _Run:
    began, used = time.perf_counter(), sum(os.times()[:4])
    results = ipresolve.solve(model, "pounce", fallback=False, **keywords)
    seconds, processor = time.perf_counter() - began, sum(os.times()[:4]) - used
    pyo.assert_optimal_termination(results)
    assert results.decomposition.method == keywords.get("decompose"), results.solver.message
    return _Run(seconds, processor, pyo.value(model.cost))


def compare(arguments: argparse.Namespace) -> None:
    """Time the two solves in turns, and count the fastest of each."""
    for keywords in ({}, {"decompose": "schur", "partition": 2}):
        _run(control.furnace(40, 4), **keywords)  # to load the kernels and the partitioner
    print_header("model", "parts", "undivided", "time", "processor time", "change of the cost")
    for name in arguments.names:
        build, count = _CASES[name]
        count = arguments.parts or count
        pairs = [
            (_run(build()), _run(build(), decompose="schur", partition=count))
            for _ in range(arguments.repeats)
        ]
        whole, parts = (min(runs) for runs in zip(*pairs, strict=True))
        ratios = parts.seconds / whole.seconds, parts.processor / whole.processor
        change = f"{abs(parts.cost / whole.cost - 1):.0e}"
        print_row(name, count, f"{whole.seconds:.1f} s", *ratios, change)


def configure(parser: argparse.ArgumentParser) -> None:
    usual = [name for name in _CASES if name not in _SLOW]
    parser.add_argument("--names", nargs="+", choices=list(_CASES), default=usual)
    parser.add_argument("--parts", type=int, help="instead of each model's own count")
    parser.add_argument("--repeats", type=int, default=3)
    parser.set_defaults(action=compare)
