"""Run whole scripts of WaterTAP, with and without `ipresolve.instead_of_ipopt()`.

It needs `pip install watertap`, and PyNumero's library for the plain runs. Times leave out imports
and the loading of kernels, since each script first runs once in both ways.
"""

import argparse
import logging
import time
from collections.abc import Callable
from contextlib import nullcontext
from importlib import import_module
from typing import Any

import pyomo.environ as pyo
from pyomo.common.tee import capture_output

import ipresolve
from cases.benchmarks.catalogue import print_header, print_row
from ipresolve.command.compile_all import compile_all

SCRIPTS = {
    "ro": "RO_with_energy_recovery.RO_with_energy_recovery",
    "seawater": "seawater_RO_desalination.seawater_RO_desalination",
    "oaro": "oaro.oaro",
    "nf": "nf_dspmde.nf",
    "md": "MD.MD_single_stage_continuous_recirculation",
    "mvc": "mvc.mvc_single_stage",
    "gac": "gac.gac",
    "ix": "ion_exchange.ion_exchange_demo",
    "dye": "dye_desalination.dye_desalination",
}
_LEAST_MAGNITUDE = 1e-4  # A smaller value is compared as if it were this large.


def timed(main: Callable[[], Any], is_ours: bool) -> tuple[float, dict[str, float]]:
    with capture_output(), ipresolve.instead_of_ipopt() if is_ours else nullcontext():
        began, returned = time.perf_counter(), main()
        seconds = time.perf_counter() - began
    model = returned[0] if isinstance(returned, tuple) else returned
    variables = model.component_data_objects(pyo.Var)
    return seconds, {v.name: v.value for v in variables if v.value is not None}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(SCRIPTS)}")
    parser.add_argument("--repeats", type=int, default=3, help="of which the quickest counts")
    parser.set_defaults(action=measure)


def measure(arguments: argparse.Namespace) -> None:
    logging.disable(logging.CRITICAL)
    compile_all()
    print_header("script", "plain (s)", "with the line (s)", "ratio", "largest relative difference")
    for name in arguments.names or SCRIPTS:
        main = import_module(f"watertap.flowsheets.{SCRIPTS[name]}").main
        pairs = [(timed(main, False), timed(main, True)) for _ in range(arguments.repeats + 1)]
        plain, ours = (min(seconds for seconds, _ in way) for way in zip(*pairs[1:], strict=True))
        (_, wanted), (_, found) = pairs[-1]
        gap = max(abs(found[key] - x) / max(_LEAST_MAGNITUDE, abs(x)) for key, x in wanted.items())
        print_row(name, plain, ours, ours / plain, f"{gap:.0e}")
