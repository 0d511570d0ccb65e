"""Differentiate an output of a solved flowsheet by all its specifications, beside one plain solve.

FILE is as for `nearby`. The plain solve follows a change of 1% in the weightiest specification.
A second one, to the other side, gives the central difference that checks that derivative.
"""

import argparse
import logging
import runpy
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import pyomo.environ as pyo

import ipresolve
from cases.benchmarks.catalogue import add_solver_argument, print_header, print_row, snapshot
from cases.benchmarks.nearby import solved_flowsheet, specifications

_REPEATS, _RELATIVE_STEP = 7, 0.01


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE")
    parser.add_argument("name", metavar="NAME", help="one of its flowsheets")
    parser.add_argument("output", metavar="OUTPUT", help="a component's full name")
    add_solver_argument(parser)
    parser.set_defaults(action=measure)


def measure(arguments: argparse.Namespace) -> None:
    logging.disable(logging.CRITICAL)
    given = runpy.run_path(arguments.file)
    model, options = solved_flowsheet(given, arguments.name, arguments.solver)
    inputs, output = specifications(model), model.find_component(arguments.output)
    ours = partial(ipresolve.sensitivity, model, inputs, output)
    plain = partial(pyo.SolverFactory(arguments.solver).solve, model, options=options)
    found, restore = ours(), snapshot(model)
    changed = max(inputs, key=lambda item: abs(found[output, item] * item.value))
    step, mine, theirs, ends = _RELATIVE_STEP * changed.value, [], [], {}
    for turn in range(_REPEATS):
        mine.append(_seconds(ours))
        changed.value += (sign := (-1) ** turn) * step
        theirs.append(_seconds(lambda: pyo.assert_optimal_termination(plain())))
        ends[sign] = pyo.value(output)
        restore()
    error = (ends[1] - ends[-1]) / (2 * step) / found[output, changed] - 1
    print_header("inputs", "ours, s", "plain, s", "ours / plain", "off the difference by")
    print_row(len(inputs), min(mine), min(theirs), min(mine) / min(theirs), f"{abs(error):.0e}")


def _seconds(action: Callable[[], Any]) -> float:
    began = time.perf_counter()
    action()
    return time.perf_counter() - began
