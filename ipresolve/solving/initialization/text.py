"""An initialisation in words."""

import textwrap
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ipresolve.equations.block import Block
from ipresolve.equations.factors import damped_inverse
from ipresolve.explain.obstacles import overdetermined_equations
from ipresolve.explain.phrases import counted, listing, number
from ipresolve.problem.conditions import FROM_BOUNDS
from ipresolve.problem.graph import NONE, Floats, Records
from ipresolve.problem.names import Named, Names
from ipresolve.runtime.budget import Budget
from ipresolve.solving.initialization.passes import TOLERANCE, Start

_MOST_NAMES, _MOST_LINES, _WIDTH = 12, 5, 100


def describe(start: Start, names: Names, headline: str) -> str:
    with np.errstate(all="ignore"):
        parts = [[headline], _methods(start), _held(start, names), _failure(start, names)]
        paragraphs = ["\n".join(map(_wrapped, part)) for part in [*parts, _leftovers(start, names)]]
    if start.proof is not None:
        paragraphs.append(f"Presolve proves that there is no solution.\n{start.proof}")
    return "\n\n".join(filter(None, paragraphs))


def condition_named(condition: Records, names: Names) -> Named:
    """An eliminated variable's bounds may have become an equation."""
    if condition["kind"] == FROM_BOUNDS or condition["row"] == NONE:
        return names.variable(int(condition["variable"]))
    return names.row(int(condition["row"]))


def _wrapped(line: str) -> str:
    indent = "    " if line.startswith(" ") else ""
    return textwrap.fill(
        line, _WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def _methods(start: Start) -> Iterator[str]:
    plan, widths = start.sequence.plan, defaultdict(list)
    problem, blocks = plan.reduced.problem, plan.system.blocks
    if count := np.count_nonzero(~problem.survives & ~problem.variables["fixed"]):
        yield f"  {counted(int(count), 'variable')} by formulas from presolve"
    for method, width in zip(start.sequence.methods, blocks["end"] - blocks["first"], strict=True):
        widths[method].append(int(width))
    for method, own in sorted(widths.items(), key=lambda item: item[0] is None):
        size = f"{'up to ' * (min(own) < max(own))}{counted(max(own), 'equation')}"
        yield f"  {counted(len(own), 'block')} of {size} {f'by {method}' if method else 'unsolved'}"


def _held(start: Start, names: Names) -> Iterator[str]:
    if len(start.held) == 0:
        return
    yield f"Held, and not solved for: {counted(len(start.held), 'variable')}"
    for index in start.held[:_MOST_NAMES].tolist():
        name, units, _ = names.variable(index)
        yield f"  {name} at {number(start.original.variables['start'][index], units)}"
    if len(start.held) > _MOST_NAMES:
        yield f"  and {len(start.held) - _MOST_NAMES:,} more"


def _failure(start: Start, names: Names) -> Iterator[str]:
    for place, verdict in list(start.sequence.failures.items())[:1]:
        block, table = start.sequence.plan.block(place), start.sequence.plan.reduced.conditions
        block.budget = Budget()
        rows = [condition_named(own, names).name for own in table[block.pairs["row"]]]
        unknowns = [names.variable(index).name for index in block.variables.tolist()]
        yield (
            f"No root was found for block {place + 1:,}, of {counted(block.width, 'equation')}, "
            f"by {listing(verdict.tried, _MOST_NAMES)}."
        )
        yield f"  Its variables: {listing(unknowns, _MOST_NAMES)}"
        yield f"  Its equations: {listing(rows, _MOST_NAMES)}"
        yield from _residuals(block, verdict.point, rows)
        if lines := [*_bounds_in_the_way(start, block, verdict.point, names)][:_MOST_LINES]:
            yield from ["In the way:", *lines]


def _residuals(block: Block, point: Floats, rows: list[str]) -> Iterator[str]:
    misses, residuals = block.misses(point), block.residuals(point)
    for rank, row in enumerate(np.argsort(-misses)[: min(_MOST_LINES, (misses > 1).sum())]):
        if rank == 0:
            yield "At the closest point, the worst residuals are:"
        own = abs(residuals[row])
        yield f"  {rows[row]} " + (f"misses by {own:.3g}" if own < np.inf else "is undefined")


def _bounds_in_the_way(start: Start, block: Block, point: Floats, names: Names) -> Iterator[str]:
    """Those that Newton's next step would cross, and the limits that the point has passed."""
    linear, declared = block.at(point), start.original.variables[block.variables]
    solve = damped_inverse(block, linear.entries, 1e-6)
    target = point + solve(-linear.residuals) * linear.scales if solve else point
    for side, bounds, way in ("lower", block.lower, -1), ("upper", block.upper, 1):
        is_near = abs(point - bounds) <= 0.1 * np.maximum(abs(target - point), 0)
        for place in np.flatnonzero(
            is_near & (way * (target - bounds) > TOLERANCE * linear.scales)
        ):
            name, units, _ = names.variable(int(block.variables[place]))
            kind = side if bounds[place] == declared[side][place] else f"proven {side}"
            yield f"  {name} is at its {kind} bound {number(bounds[place], units)}"
    block.settle(point)
    table = start.sequence.plan.reduced.conditions
    table = table[block.system.stages[table["node"]] == block.number]
    values = block.workspace.values[table["node"]]
    is_out = (values < table["lower"]) | (values > table["upper"])
    for own in table[is_out & (table["lower"] < table["upper"])][:_MOST_LINES]:
        what = "leaves its bounds" if own["kind"] == FROM_BOUNDS else "is violated"
        yield f"  {condition_named(own, names).name} {what}"


def _leftovers(start: Start, names: Names) -> Iterator[str]:
    original, miss = start.original, start.violation if start.converged else start.miss
    if miss is not None:
        what = miss.in_words(start.raw, names)
        lead = "The equations hold" if start.converged else "Each block is solved"
        yield f"{lead}, but the point violates {what} by {miss.amount:.3g} of its size."
    if surplus := overdetermined_equations(original, names):
        yield surplus.strip()
