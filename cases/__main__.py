"""Run an example, or a measurement of the manual. Each has its own --help."""

import argparse
import importlib
import sys
from collections.abc import Sequence

# Each module has `configure(parser)`, which adds its arguments and sets the `action` to run.
COMMANDS = {
    "demo": ("demo", "presolve and solve a distillation column"),
    "mistakes": ("mistakes", "print the report on a model with a planted mistake"),
    "cost": ("benchmarks.cost", "time and memory of presolve, of whole solves and of start-up"),
    "nearby": ("benchmarks.nearby", "solve flowsheets again after one specification changes"),
    "flowsheets": ("benchmarks.flowsheets", "run IDAES's own routines through ipresolve"),
    "scripts": ("benchmarks.scripts", "run WaterTAP's scripts, with and without our one line"),
    "loops": ("benchmarks.loops", "solve one model again and again, beside Ipopt and CasADi"),
    "settings": ("benchmarks.settings", "count where each setting of `solve` converges"),
    "cold": ("benchmarks.cold", "initialise flowsheets from a cold start"),
    "bare": ("benchmarks.bare", "solve flowsheets with no routine, scaling or options"),
    "heuristics": ("benchmarks.heuristics", "switch off each heuristic of `solve` in turn"),
    "repairs": ("benchmarks.repairs", "troubleshoot planted mistakes and the pipeline"),
    "units": ("benchmarks.units", "solve programs in random units, beside plain Ipopt"),
    "cautions": ("benchmarks.cautions", "check doubtful answers, beside IDAES's toolbox"),
    "sweeps": ("benchmarks.sweeps", "sweep a flowsheet, or the aggregation paper's grids"),
    "sensitivities": ("benchmarks.sensitivities", "differentiate a flowsheet, beside a solve"),
    "multistart": ("benchmarks.multistart", "find all solutions, beside a multistart"),
    "parts": ("benchmarks.parts", "partition models, and solve them in parts"),
    "memory": ("benchmarks.memory_cap", "solve in parts what is too large to solve whole"),
    "schur": ("benchmarks.schur", "solve by the Schur complement, beside an undivided solve"),
    "methods": ("benchmarks.methods", "compare the methods of aggregation"),
    "strong": ("benchmarks.strong", "what strong tightening gains and costs"),
    "tearing": ("benchmarks.tearing", "tear a pattern to proven optimality"),
    "ieee1788": ("benchmarks.ieee1788", "check the interval rules against IEEE 1788 vectors"),
}


def parse(words: Sequence[str]) -> argparse.Namespace:
    listing = "\n".join(f"  {name:<15}{summary}" for name, (_, summary) in COMMANDS.items())
    parser = argparse.ArgumentParser(
        "python -m cases",
        description=__doc__,
        epilog=f"names:\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    commands = parser.add_subparsers(metavar="NAME", required=True, help="one of the names below")
    for name, (module_name, _) in COMMANDS.items():
        command = commands.add_parser(name)
        if name in words[:1]:  # The others may need packages that are not installed.
            module = importlib.import_module(f"cases.{module_name}")
            command.description = module.__doc__
            module.configure(command)
    return parser.parse_args(words or ["--help"])


if __name__ == "__main__":
    arguments = parse(sys.argv[1:])
    sys.exit(arguments.action(arguments))
