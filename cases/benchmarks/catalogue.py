"""What the benchmarks share: the paper's four models by name, arguments, and tables."""

import argparse
import importlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import pyomo.environ as pyo

import ipresolve

_MODULES = {"dist": "distillation", "mb": "moving_bed", "opf": "power_flow", "pipe": "pipeline"}


def case(name: str) -> ModuleType:
    """Import a model's module on demand, as all but the column need the extra `cases`."""
    return importlib.import_module(f"cases.models.{_MODULES[name]}")


def add_actions(
    parser: argparse.ArgumentParser, *actions: Callable[..., None]
) -> dict[str, argparse.ArgumentParser]:
    """Add a subcommand for each function, under the function's name."""
    commands = parser.add_subparsers(required=True)
    for action in actions:
        commands.add_parser(action.__name__, help=action.__doc__).set_defaults(action=action)
    return dict(commands.choices)


def add_names_argument(parser: argparse.ArgumentParser, names: Iterable[str] = _MODULES) -> None:
    choices = list(names)
    parser.add_argument("--names", nargs="+", choices=choices, default=choices)


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    add_names_argument(parser)
    parser.add_argument(
        "--exports", type=Path, help="a folder with NAME.nl.gz, instead of our models"
    )


def add_solver_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--solver", default="ipopt", help="an executable's name, such as pounce")


def add_flowsheet_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE")
    parser.add_argument("--names", nargs="+", help="only these of its flowsheets")
    add_solver_argument(parser)


def chosen_models(arguments: argparse.Namespace) -> Iterator[tuple[str, Any]]:
    for name in arguments.names:
        if arguments.exports is None:
            yield name, case(name).build()
        else:
            yield name, ipresolve.read_nl(arguments.exports / name)


def snapshot(model: Any) -> Callable[[], None]:
    """Return a function that gives the variables their present values again."""
    values = [(variable, variable.value) for variable in model.component_data_objects(pyo.Var)]

    def restore() -> None:
        for variable, value in values:
            variable.set_value(value, skip_validation=True)

    return restore


def print_header(*titles: str) -> None:
    print_row(*titles)
    print_row(*["---"] * len(titles))


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(_text, cells)), "|", flush=True)


def _text(cell: object) -> str:
    if isinstance(cell, tuple):
        return f"{_text(cell[0])} ({_text(cell[1])})"
    if isinstance(cell, float):
        return f"{cell:.2f}"
    return f"{cell:,}" if isinstance(cell, int) else str(cell)
