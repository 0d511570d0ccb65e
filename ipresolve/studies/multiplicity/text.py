"""The report on a search."""

from collections.abc import Iterator
from textwrap import fill

import numpy as np

from ipresolve.explain.phrases import counted, listing, number
from ipresolve.formats.origin import Kind, Origin
from ipresolve.problem.graph import Indices
from ipresolve.studies.multiplicity.search import Doubt, Found, Stop
from ipresolve.studies.multiplicity.tree import Gap

_WIDTH, _MOST_ROWS, _MOST_DOUBTS, _MOST_COLUMNS = 100, 20, 3, 6
_STOPS = {
    Stop.TIME: "The time limit ended the search.",
    Stop.COUNT: "The search ended at max_solutions.",
    Stop.INTERRUPTED: "The search was interrupted.",
}
_GAPS = {
    Gap.SAMPLED: "beyond the budget of a proof",
    Gap.SINGULAR: "singular or not smooth somewhere, so that no proof can count the roots there",
    Gap.ENDLESS: "singular at so many roots that they seem a continuum; only some are listed",
    Gap.EXTERNAL: "tied to an external function, of which nothing can be proven",
}


def describe(found: Found, origin: Origin, seconds: float) -> str:
    count, verified = len(found.points), sum(point.is_verified for point in found.points)
    title = "" if origin.title == "unknown" else f" {origin.title}"
    if found.is_complete:
        headline = f"The model{title} has {counted(count, 'solution') if count else 'no solution'}"
        headline += f", and {'no other' if count else 'that is proven'} ({seconds:.2f} s)."
    else:
        headline = f"The search of the model{title} found {counted(count, 'solution')}"
        headline += f" in {seconds:.2f} s. There may be {'more' if count else 'some'}."
    if verified < count:
        headline += f" {count - verified:,} could not be verified, and may be singular."
    parts = [fill(" ".join([headline, *_reasons(found, origin)]), _WIDTH, break_on_hyphens=False)]
    if found.proof is not None:
        parts.append(str(found.proof))
    if count and found.is_unknown.any():
        parts.append(_table(found, origin))
    return "\n\n".join(parts)


def _reasons(found: Found, origin: Origin) -> Iterator[str]:
    if found.stop is not None:
        yield _STOPS[found.stop]
    doubts = sorted(found.doubts, key=lambda doubt: -len(doubt.variables))
    for doubt in doubts[:_MOST_DOUBTS]:
        yield _doubt(doubt, origin)
    if doubts[_MOST_DOUBTS:]:
        yield f"Nor is there a proof for {counted(len(doubts) - _MOST_DOUBTS, 'other block')}."
    if found.cancelled:
        names = listing([origin.variable(index).name for index in found.cancelled], 4)
        yield f"Any value will do for {names}, which cancel out of the equations."
    if found.rejected:
        yield f"{counted(found.rejected, 'candidate')} could be neither refuted nor confirmed."


def _doubt(doubt: Doubt, origin: Origin) -> str:
    names = listing(origin.names(Kind.VARIABLE, np.sort(doubt.variables)), 2)
    text = f"The block of {names} is {_GAPS[doubt.gap]}."
    if (tally := doubt.tally) is not None:
        text += f" It was sampled with up to {tally.size:,} points"
        text += f", along a border of {tally.border:,}" if tally.steps else ""
        text += f"; {tally.reused:,} of {tally.steps:,} steps were reused." if tally.reused else "."
    return text


def _table(found: Found, origin: Origin) -> str:
    shown, chosen = found.points[:_MOST_ROWS], _telling(found)
    columns = [["", *map(str, range(len(shown)))]]
    columns.append(["verified", *("yes" if point.is_verified else "no" for point in shown)])
    for index, name in zip(chosen, origin.names(Kind.VARIABLE, chosen), strict=True):
        column = [name, *(number(point.values[index]) for point in shown)]
        if len(columns) > 2 and sum(max(map(len, own)) + 2 for own in [*columns, column]) > _WIDTH:
            break
        columns.append(column)
    padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
    lines = ["  ".join(row) for row in zip(*padded, strict=True)]
    if left := len(found.points) - len(shown):
        lines.append(f"... and {left:,} more")
    return "\n".join(lines)


def _telling(found: Found) -> Indices:
    """All unknowns if they are few. Otherwise those in which the solutions are furthest apart."""
    unknowns = np.flatnonzero(found.is_unknown)
    if len(unknowns) <= _MOST_COLUMNS or len(found.points) == 1:
        return unknowns[:_MOST_COLUMNS]
    values = np.sort([point.values[unknowns] for point in found.points], axis=0)
    gaps = np.diff(values, axis=0) / np.maximum(abs(values).max(axis=0), 1e-3)
    return unknowns[np.argsort(-np.sqrt(gaps).sum(axis=0), kind="stable")[:_MOST_COLUMNS]]
