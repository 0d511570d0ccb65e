"""The paper's four models by name, built here or loaded from a folder of exports."""

import argparse
import importlib
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import ipresolve

_MODULES = {"dist": "distillation", "mb": "moving_bed", "opf": "power_flow", "pipe": "pipeline"}


def case(name: str) -> ModuleType:
    """Imported on demand, as all but the column need the extra `cases`."""
    return importlib.import_module(f"cases.models.{_MODULES[name]}")


def add_model_arguments(
    parser: argparse.ArgumentParser, names: tuple[str, ...] = (*_MODULES,)
) -> None:
    parser.add_argument("--names", nargs="+", choices=list(_MODULES), default=names)
    parser.add_argument(
        "--exports", type=Path, help="a folder with NAME.nl.gz, instead of our models"
    )


def add_solver_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--solver", default="ipopt", help="an executable's name, such as pounce")


def chosen_models(arguments: argparse.Namespace) -> Iterator[tuple[str, Any]]:
    for name in arguments.names:
        if arguments.exports is None:
            yield name, case(name).build()
        else:
            yield (
                name,
                ipresolve.read_nl(arguments.exports / name),
            )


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
