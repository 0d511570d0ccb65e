"""What each technique of strong tightening gains, and what it costs."""

import argparse
import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import ipresolve
from cases.benchmarks.catalogue import (
    add_actions,
    add_model_arguments,
    chosen_models,
    print_header,
    print_row,
)
from cases.benchmarks.cost import seconds
from cases.models import shapes
from ipresolve.presolve.strong import rounds
from ipresolve.presolve.tighten import bounds

_REACHED_TOLERANCE, _PINNED_TOLERANCE = 1e-2, 1e-9
_SQUARES = "squares"


def _instances(folder: Path) -> Iterator[tuple[Any, list[list[float | None]]]]:
    for path in sorted(folder.glob("*.nl")):
        if hull := json.loads(path.with_suffix(".json").read_text()).get("hull"):
            yield ipresolve.read_nl(path), hull


@contextmanager
def _only(chosen: set[str]) -> Iterator[None]:
    lanes = [[kind for kind in lane if kind.name in chosen] for lane in rounds.LANES]
    squares = bounds.with_squares if _SQUARES in chosen else lambda *both: both
    with (
        mock.patch.object(rounds, "LANES", lanes),
        mock.patch.object(bounds, "with_squares", squares),
    ):
        yield


def _measure(
    instances: list[Any], loop: Any, tighten: Any, chosen: set[str]
) -> tuple[int, int, float, float]:
    """Return the exact bounds reached, the loop's variables pinned, total and longest seconds."""
    reached, timings = 0, []
    with _only(chosen):
        for model, hull in instances:
            result = ipresolve.run(model, tighten)
            timings.append(result.stats.seconds)
            for variable, exact in zip(model.x.values(), hull, strict=True):
                pairs = zip(result.bounds(variable), exact, strict=True)
                reached += sum(
                    b is not None
                    and math.isclose(a, b, rel_tol=_REACHED_TOLERANCE, abs_tol=_REACHED_TOLERANCE)
                    for a, b in pairs
                )
        result = ipresolve.run(loop, tighten)
    pinned = sum(
        math.isclose(*result.bounds(v), rel_tol=_PINNED_TOLERANCE) for v in loop.x.values()
    )
    return reached, pinned, sum(timings), max(timings)


def techniques(arguments: argparse.Namespace) -> None:
    """Measure each on a folder of NAME.nl, whose NAME.json has the exact bounds as "hull"."""
    instances = list(_instances(arguments.folder))
    names = [_SQUARES, *(kind.name for lane in rounds.LANES for kind in lane)]
    loop = shapes.flashes(100)
    ipresolve.run(loop, "strong")
    print_header("technique", "bounds", "pinned", "seconds")
    print_row("none", *_measure(instances, loop, True, set())[:3])
    for name in names:
        alone, others = (
            _measure(instances, loop, "strong", chosen)[:3]
            for chosen in ({name}, {*names} - {name})
        )
        print_row(name, *zip(alone, others, strict=True))
    *figures, longest = _measure(instances, loop, "strong", {*names})
    print_row("all", *figures)
    print(f"\nThe longest of the {len(instances)} runs with all took {longest:.2f} s.")


def cost(arguments: argparse.Namespace) -> None:
    """Time strong tightening on the paper's models."""
    print_header("model", "default", "strong / default", "on one thread", "bounds that it moves")
    for name, model in chosen_models(arguments):
        plain, strong = (
            seconds(partial(ipresolve.run, model, level)) for level in (True, "strong")
        )
        with mock.patch.object(rounds, "LANES", [[kind for lane in rounds.LANES for kind in lane]]):
            serial = seconds(partial(ipresolve.run, model, "strong"), repeats=1)
        moved = ipresolve.run(model, "strong").stats.steps["strong bounds"].count
        print_row(name, f"{plain:.2f} s", strong / plain, serial / plain, moved)


def configure(parser: argparse.ArgumentParser) -> None:
    commands = add_actions(parser, techniques, cost)
    commands["techniques"].add_argument("folder", type=Path)
    add_model_arguments(commands["cost"])
